import os
import subprocess
import sys

import jax
import numpyro.distributions as dist
import pytest

from inference.numerics.distributions import Distributions

PROGRAM = """
import jax, numpyro.distributions as dist
from inference.numerics.distributions import Distributions
priors = {"b": dist.Beta(1., 2.), "a": dist.InverseGamma(3., 4.), "c": dist.Normal(5., 6.)}
for tree in (priors, Distributions(priors)):
    print([float(leaf.sum()) for leaf in map(jax.numpy.asarray, jax.tree.leaves(tree))])
"""


def test_leaves_are_in_one_order_in_every_process():
    def leaves(seed):
        environment = os.environ | {"PYTHONHASHSEED": seed}
        command = [sys.executable, "-c", PROGRAM]
        return subprocess.check_output(command, env=environment, text=True).splitlines()

    (numpyros, ours), (numpyros_again, ours_again) = leaves("1"), leaves("2")
    assert ours == ours_again
    if numpyros == numpyros_again:
        pytest.skip("NumPyro's own order no longer varies, so Distributions can go")


def test_distributions_come_out_of_compiled_code_as_they_went_in():
    priors = {"b": dist.Beta(2.0, 5.0), "a": dist.TruncatedNormal(1.0, 2.0, low=0.0)}
    passed = jax.jit(lambda tree: tree)(Distributions(priors))
    assert list(passed) == ["b", "a"]
    for name, prior in priors.items():
        assert passed[name].log_prob(0.3) == pytest.approx(prior.log_prob(0.3))
