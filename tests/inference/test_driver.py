"""The sampling loop, on a kernel whose draws are known."""

import re

import jax
import numpy as np

from inference.mcmc import Plan, sample
from inference.mcmc.driver import Chains

KEY = jax.random.key(0)


def autoregression(correlation, diverging=0.0):
    def kernel(key, plan, journal, progress):
        def advance(done, level):
            rng, values = np.random.default_rng(done), []
            for _ in range(50):
                values.append(level := correlation * level + rng.normal(size=plan.chains))
            values = np.transpose(values)
            steps = np.broadcast_to(done + np.arange(50), values.shape)
            flags = rng.random(values.shape) < diverging
            return level, {"level": values, "step": steps, "diverging": flags}

        return Chains(np.zeros(plan.chains), advance, 50, ("diverging", "step"), plan.warmup)

    return kernel


def test_warm_up_is_dropped_and_the_length_is_as_planned():
    draws = sample(KEY, autoregression(0), Plan(warmup=30, draws=333, max_draws=5000))
    assert draws.stats["step"][0].tolist() == list(range(30, 363))
    assert draws.mixed
    assert draws.failures == ()


def test_slow_chains_go_on_until_they_mix_and_keep_their_first_draws():
    short = sample(KEY, autoregression(0.95), Plan(draws=200))
    long = sample(KEY, autoregression(0.95), Plan(draws=200, max_draws=20_000))
    assert not short.mixed
    assert any("too few effective draws" in failure for failure in short.failures)
    assert long.mixed
    assert 2000 < long.values["level"].shape[1] < 20_000  # a draw is worth 1/39
    assert np.array_equal(long.values["level"][:, :200], short.values["level"])


def test_a_run_that_goes_on_says_when_it_should_end():
    stages = []
    plan = Plan(draws=2000, max_draws=20_000)
    draws = sample(KEY, autoregression(0.97), plan, progress=lambda stage, *_: stages.append(stage))
    foreseen = [re.search(r"should mix by draw ([\d,]*\d)", stage) for stage in stages]
    ends = [int(found[1].replace(",", "")) for found in foreseen if found]
    assert 0.5 < ends[0] / draws.values["level"].shape[1] < 2


def test_a_hopeless_run_is_given_up():
    draws = sample(KEY, autoregression(1), Plan(draws=7500, max_draws=20_000))
    assert not draws.mixed
    assert draws.values["level"].shape[1] == 8000


def test_divergences_fail_chains_that_have_mixed():
    draws = sample(KEY, autoregression(0, diverging=0.05), Plan())
    assert draws.mixed
    assert "diverged" in draws.failures[0]
