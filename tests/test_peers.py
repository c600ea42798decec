"""The peers' equations, written apart from ours, are the same model."""

import jax
import numpy as np
import scipy.special
from peers.equations import SERIES, Equations

from epimodels.sird.model import MODEL, Constants
from epimodels.sird.parameters import DEFAULT_NOISE, parameters_in
from inference.statespace import Data


def test_same_shocks_give_the_same_densities(example):
    p = example.settings["params"] | {"population": 5e6, "initial_hospitalized": 1e-4}
    noise = np.array([p[name] for name in DEFAULT_NOISE])
    params = (parameters_in(example.settings["params"]), Constants(5e6, noise, 1e-4, 0.0))
    peer, rng = Equations(np, scipy.special), np.random.default_rng(0)
    ours, theirs = MODEL.initial(params), peer.initial(p)
    for floor in (-np.inf, -8.0, -np.inf, -7.5):
        shocks, observed = rng.normal(size=5), rng.normal(-8, 1, 6)
        previous, ours = ours, jax.jit(MODEL.transition)(params, ours, shocks, floor)
        if np.isfinite(floor):
            shocks[0] = peer.truncate(p, theirs, shocks[0], floor)
        theirs = peer.advance(p, theirs, shocks)
        np.testing.assert_allclose(
            MODEL.log_observation(params, previous, ours, Data(observed, floor)),
            [peer.log_density(p, theirs, *x) for x in zip(SERIES, observed, strict=True)],
            rtol=1e-8,
        )
