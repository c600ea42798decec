"""Let Re turn sharply where the data insist, such as at a lockdown, and stay smooth elsewhere.

With one smoothness for all days, a single sharp turn is blurred and makes every quiet month
wiggle. So each day's innovation SD gets a factor of at least 1, by empirical Bayes: the size of
the innovations that the data demand nearby, over the number of them that the data determine.
"""

import numpy as np
from scipy import ndimage

from epimodels.renewal import model
from epimodels.renewal.model import Problem
from epimodels.renewal.problem import Setup
from inference.mcmc.journal import Journal, Records, once
from inference.numerics.arrays import Array
from inference.solvers.laplace import Point, find_mode

_NEARBY = 5  # days, the SD of the window
_USUAL = 1.0  # innovations' worth of belief that a day is like the others
_ROUGHEST = 3.0  # beyond this, a surge in testing is explained by an absurd spike in Re


def _refined(problem: Problem, predictors: Array, scales: Array, leverage: Array) -> Problem:
    days = len(problem.live)
    smooth = problem.live & (np.arange(days) > model.LOOSE_DAYS)
    squares, determined = (
        ndimage.gaussian_filter1d(smooth * by_day, _NEARBY) * _NEARBY * np.sqrt(2 * np.pi)
        for by_day in ((predictors[:days] / np.exp(scales[0])) ** 2, 1 - leverage[:days])
    )
    roughness = np.sqrt((_USUAL + squares) / (_USUAL + determined))
    return problem._replace(roughness=roughness.clip(1, _ROUGHEST))


def with_roughness(setup: Setup, journal: Journal) -> Setup:
    """Return the setup with each day's factor, and with the mode as its start."""

    def search() -> Records:
        mode = find_mode(model.MODEL, setup.problem, setup.start, _refined)
        return {"roughness": mode.data.roughness, **mode.point._asdict()}

    found = once(journal, "roughness", search)
    problem = setup.problem._replace(roughness=found["roughness"])
    return setup._replace(problem=problem, start=Point(found["latent"], found["scales"]))
