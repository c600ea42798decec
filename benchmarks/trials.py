"""One trial of simulation-based calibration for each model: the ranks, and the worst R-hat.

Truths and data come from NumPy and SciPy where the sampler has its own way to draw them.
"""

import itertools
from functools import partial

import jax
import numpy as np
from compartments_trials import compartments_trial
from ranks import DRAWS, rank
from renewal_trials import renewal_trial
from scipy import stats

from epimodels import behavioral
from epimodels.behavioral import joint, observations, posterior
from epimodels.sird import model as sird
from epimodels.sird.parameters import DEFAULT_NOISE
from epimodels.sird.priors import Priors, resolve_priors, sample_prior
from epimodels.sird.sampling import kernel_for, named_parameters, starting_point
from epimodels.sird.simulation import observe_path
from inference.macro.conjugate import Prior, conjugate_posterior
from inference.macro.design import lag_design
from inference.macro.restrictions import Restrictions
from inference.macro.search import search
from inference.mcmc import Plan, sample
from inference.mcmc.diagnostics import summarise
from inference.numerics.trees import pick
from inference.statespace import Data

Trial = tuple[dict[str, int], float]
SIRD_PLAN = Plan(chains=2, warmup=400, draws=300, target_accept=0.8)  # as in `sird.fit`


def _compare(truth: dict, draws: dict) -> Trial:
    return rank(truth, draws), summarise(draws)["r_hat"].fillna(np.inf).max()


def sird_data(
    seed: int, days: int, priors: Priors
) -> tuple[sird.Parameters, sird.State, sird.Constants, Data]:
    """Daily deaths and occupancy, weekly cases and surveys, and no truncation.

    Table 2's priors can infect everyone within days, which no sampler here can fit. So data are
    drawn again until the last survey finds under half infected. Choosing by the data keeps the
    ranks uniform.
    """
    truth_key, error_key = jax.random.split(jax.random.key(seed))
    noise = np.array(list(DEFAULT_NOISE.values()))
    constants = sird.Constants(np.float64(1e7), noise, np.float64(np.nan), np.float64(0))
    prior_draws, rng = sample_prior(truth_key, priors, 4000), np.random.default_rng(seed)
    for attempt in itertools.count():
        truth, shocks = pick(prior_draws, attempt), rng.normal(size=(days, 5))
        key, params = jax.random.fold_in(error_key, attempt), (truth, constants)
        path, logs = observe_path(key, params, sird.initial_state(params), shocks)
        if logs[-1, -1] > np.log(0.5):
            break
    logs = np.array(logs)
    logs[:, sird.SERIES.index("deaths")] = np.nan
    logs[np.arange(days) % 7 != 6, sird.SERIES.index("cases") :] = np.nan
    return truth, jax.device_get(path), constants, Data(logs, np.full(days, -np.inf))


def sird_trial(
    seed: int,
    days: int = 21,
    plan: Plan = SIRD_PLAN,
    overrides: dict | None = None,
    daily: bool = False,
) -> Trial:
    """With `daily`, the number in hospital is also ranked on every day."""
    priors = resolve_priors(overrides)
    truth, path, constants, data = sird_data(seed, days, priors)
    prior_key, fit_key = jax.random.split(jax.random.key(seed), 4)[2:]
    guess = starting_point(constants, data, priors, sample_prior(prior_key, priors, 4000))
    kernel = kernel_for(constants, data, priors, guess)
    fit = sample(fit_key, kernel, plan, named_parameters).values
    parameters = sird.Parameters(**named_parameters(fit))

    def quantities(p: sird.Parameters, path: sird.State) -> dict:
        last = pick(path, np.s_[..., -1])
        log_reproduction = last.log_contact + last.log_susceptible - np.log(p.removal_rate)
        of_state = {x: getattr(last, f"log_{x}") for x in ("infectious", "hospitalized")}
        return (
            p._asdict()
            | {f"last {x}": y for x, y in (of_state | {"Re": log_reproduction}).items()}
            | {f"day {day}": path.log_hospitalized[..., day] for day in range(1, days * daily)}
        )

    paths = sird.State(*np.moveaxis(fit["states"], -1, 0))
    sampled = quantities(pick(parameters, np.s_[:, fit["kept"]]), paths)
    return _compare(quantities(truth, path), sampled)


def svar_trial(seed: int, rows: int = 30) -> Trial:
    """Three variables, a lag, a normal-inverse-Wishart prior, and signs for one shock."""
    rng = np.random.default_rng(seed)
    prior = Prior(0.5 * np.eye(3), np.ones(3), 0.2, np.full(3, 2.0), 8.0)
    picked, signs = [3, 4, 6], np.array([1, -1, 1])  # two impacts, and the first one a period on

    def quantities(coefficients: np.ndarray, root: np.ndarray, shock: np.ndarray) -> dict:
        impact = np.einsum("...ij,...j", root, shock)
        later = np.einsum("...ji,...j", coefficients, impact)
        groups = {"impact": impact, "response": later, "variance": (root**2).sum(-1)}
        groups["first equation's coefficient"] = coefficients[..., 0]
        return {f"{name} {i + 1}": x[..., i] for name, x in groups.items() for i in range(3)}

    while True:
        covariance = stats.invwishart.rvs(prior.degrees, np.diag(prior.error_scale**2), 1, rng)
        root = np.linalg.cholesky(covariance)
        coefficients = prior.mean + prior.tightness * rng.normal(size=(3, 3)) @ root.T
        truth = quantities(coefficients, root, stats.ortho_group.rvs(3, random_state=rng)[:, 0])
        if truth["impact 1"] > 0 > truth["impact 2"] and truth["response 1"] > 0:
            break
    series = np.zeros((rows, 3))
    for row in range(1, rows):
        series[row] = series[row - 1] @ coefficients + root @ rng.normal(size=3)

    fit = conjugate_posterior(lag_design(series, 1, np.zeros((rows, 0))), prior)
    restrictions = Restrictions(
        (signs[:, None] * np.eye(9)[picked],), (np.zeros((0, 9)),), 1, False
    )
    form, rotation = search(jax.random.key(seed), fit, 1, restrictions, DRAWS, 10**7).draws
    return rank(truth, quantities(*form, rotation[..., 0])), 1.0  # the draws are independent


def behavioral_data(seed: int) -> tuple[dict, joint.Problem]:
    """Eight weeks. The priors, which a fit scales to its data, stay at the example's scales."""
    rng, calibration = np.random.default_rng(seed), behavioral.Calibration()
    example = observations.prepare(behavioral.simulate(days=56), 5e7, calibration, None, None, 8)
    problem = posterior.problem_for(example, drifting=True)
    truth = {
        name: rng.lognormal(np.log(median), joint._LOG_SD)
        for name, median in joint.PRIOR_MEDIANS.items()
    }
    truth["latent"] = rng.normal(0, joint._prior_sd(problem, truth["drift"]))
    deaths, activity = _expected(truth["latent"], problem, calibration.steps_per_day)
    size = truth["overdispersion"] ** -2
    deaths = rng.negative_binomial(size, size / (size + np.asarray(deaths)))
    activity = rng.normal(activity, joint.activity_sd(problem, truth))
    return truth, problem._replace(weekly=np.c_[deaths, activity])


def behavioral_trial(seed: int, draws: int = 400) -> Trial:
    truth, problem = behavioral_data(seed)
    steps_per_day = behavioral.Calibration().steps_per_day
    plan = Plan(chains=2, draws=draws)
    fit = posterior.draw(jax.random.key(seed), problem, steps_per_day, plan).values

    def quantities(x: dict) -> dict:
        names = ("infectious", "exposed", "beta0", "beta1", "kappa0", "kappa1")
        return (
            {f"initial {name}": x["latent"][..., i] for i, name in enumerate(names)}
            | {f"drift of {name}": x["drift"][..., i] for i, name in enumerate(names[2:])}
            | {name: x[name] for name in ("overdispersion", "activity_noise")}
        )

    return _compare(quantities(truth), quantities(fit))


_expected = jax.jit(joint.expected, static_argnames="steps_per_day")
TRIALS = {
    "sird": sird_trial,
    "svar": svar_trial,
    "behavioral": behavioral_trial,
    "renewal": renewal_trial,
    "compartments-pmmh": partial(compartments_trial, "binomial"),
    "compartments-nuts": partial(compartments_trial, "none"),
}
