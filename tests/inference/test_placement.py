"""What depends on how JAX was started, and so needs a process of its own."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from epimodels.cli import main

# CPU 0 stands for the accelerator, which is JAX's default, and CPUs 1 and 2 for the host.
PLACEMENT = """
import json, jax, numpy as np
jax.config.update("jax_num_cpu_devices", 3)
from epimodels.cli.device import on_device
from epimodels.runs.run_folder import environment
from inference.mcmc import Plan, pmmh, sample
from inference.mcmc.chains import map_chains, run_chains
from inference.mcmc.driver import Chains
from inference.numerics import devices

devices._hosts = lambda: jax.devices()[1:]
key = jax.random.key(0)

def where(*_):
    return (jax.numpy.ones(1) + 1).device.id

def block(key, state, shared):
    return state, np.full(25, (state + 1).device.id)

def survey():
    found = {"outside": map_chains(where, "a")}

    def kernel(key, plan, journal, progress):
        found["helpers"] = map_chains(where, "ab")
        found["chains"] = run_chains(key, block, [0, 0, 0], (), 1, where)[1][:, 0].tolist()
        pmmh._advance = lambda *given: (given[1], (block(*given)[1], {}))
        moved = pmmh.sample(key, where, pmmh.Sampler([0, 0], (), 0), 1)
        found["particles"] = moved[1][:, 0].tolist()
        return Chains((), lambda done, state: (state, {"x": np.eye(4)}), 4, ())

    sample(key, kernel, Plan(draws=4))
    return found | environment()["device"]

for name in ("auto", "cpu:2"):
    with on_device(name):
        print(json.dumps(survey()))
"""
LATE_IMPORT = """
import jax, numpy as np
jax.numpy.ones(1) + 1
import inference
from inference.numerics.fusion import _fuses_unasked, as_one_kernel

def loop(start, weights):
    def step(x, weight):
        return jax.numpy.tanh(weight * jax.numpy.outer(x, x).sum(0)), x
    return jax.lax.scan(step, start, weights)[1]

start, weights = np.linspace(0, 1, 20), np.linspace(0.1, 0.2, 50)
fused = jax.jit(jax.grad(lambda x: as_one_kernel(loop, x, fixed=weights).sum()))
plain = jax.jit(jax.grad(lambda x: loop(x, weights).sum()))
np.testing.assert_allclose(fused(start), plain(start))
kernels = [each.lower(start).compile().as_text().count("small_call") for each in (fused, plain)]
assert _fuses_unasked() if jax.__version_info__ >= (0, 12) else kernels[0] > kernels[1] == 0
"""


def python(program):
    settings = {name: x for name, x in os.environ.items() if name != "XLA_FLAGS"}
    return subprocess.check_output([sys.executable, "-c", program], env=settings, text=True)


def test_each_job_runs_where_it_is_fast_unless_a_device_is_chosen():
    auto, chosen = map(json.loads, python(PLACEMENT).splitlines())
    jobs = ("outside", "helpers", "chains", "particles")
    assert [auto[job] for job in jobs] == [[0], [1, 1], [1, 2, 1], [0, 1]]
    assert [chosen[job] for job in jobs] == [[2], [2, 2], [2, 2, 2], [2, 2]]
    assert (auto["choice"], auto["sequential"]) == ("auto", ["cpu:1", "cpu:2"])
    assert (chosen["choice"], chosen["parallel"]) == ("cpu:2", ["cpu:2"])


def test_loops_are_fused_when_jax_started_before_the_import():
    python(LATE_IMPORT)


@pytest.mark.parametrize(
    ("name", "message"), [("tpu", "no TPU"), ("cpu:99", "no cpu:99"), ("fast", "Unknown --device")]
)
def test_a_device_that_is_not_there_is_refused(name, message, tmp_path, capsys):
    assert main(["sird", "simulate", "--device", name, "--out", str(tmp_path)]) == 2
    assert message in capsys.readouterr().err


def test_the_choice_is_recorded(tmp_path):
    assert main(["sird", "simulate", "--device", "cpu", "--out", str(tmp_path)]) == 0
    assert json.loads(Path(tmp_path, "run.json").read_text())["device"]["choice"] == "cpu"
