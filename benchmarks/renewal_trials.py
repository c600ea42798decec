"""One trial of simulation-based calibration for the renewal model."""

import math
from functools import cache

import jax
import numpy as np
import pandas as pd
from ranks import rank

from epimodels import renewal
from epimodels.renewal import model
from epimodels.renewal.disease import disease_from
from epimodels.renewal.observations import observe
from epimodels.renewal.problem import Setup, set_up
from epimodels.renewal.quantities import for_all
from epimodels.renewal.simulation import draw_reports, unfold
from epimodels.renewal.tables import surveillance
from inference.mcmc import Plan, sample
from inference.mcmc.diagnostics import summarise
from inference.mcmc.smooth_paths import smooth_path_nuts

DAYS, POPULATION = 90, 5e6


@cache
def example() -> Setup:
    """Daily cases and deaths. The priors that a fit centres on its data stay at the example's."""
    table = renewal.simulate(days=DAYS)[["date", "cases", "deaths"]]
    return set_up(observe(surveillance(table)), disease_from("covid-19", None), POPULATION)


def from_prior(rng: np.random.Generator, problem: model.Problem) -> tuple[np.ndarray, np.ndarray]:
    scales = rng.normal(*np.column_stack([model.SMOOTHNESS, problem.noises]))
    vector = rng.normal(size=sum(map(math.prod, model.shapes(problem))))
    vector[0] = rng.normal(*problem.first_day)
    shocks = rng.normal(0, model.path_sds(scales, problem)[1:])
    return np.asarray(unfold(vector, problem, shocks, np.nan * shocks)), scales


def renewal_trial(seed: int, draws: int = 250) -> tuple[dict[str, int], float]:
    """Data are drawn again until deaths are under 0.2% of the people, about 30% infected.

    The priors can infect everyone within days. Choosing by the data keeps the ranks uniform.
    """
    rng, setup, live = np.random.default_rng(seed), example(), len(example().dates)
    problem, seen = setup.problem, setup.problem.reports.days > 0
    while True:
        latent, scales = from_prior(rng, problem)
        truth = for_all({"latent": latent[None, None]}, problem)
        if not (truth.totals < POPULATION).all() or not (truth.totals > 0).all():
            continue
        sizes = model.concentration(scales, problem.reports)
        counts = draw_reports(rng, truth.totals[0, 0], sizes) * seen
        if (
            counts[0].sum() < 0.002 * POPULATION
            and counts[1].sum() < 0.1 * POPULATION
            and counts.any()
        ):
            break
    table = pd.DataFrame(counts[:, live - DAYS : live].T, setup.dates[-DAYS:], list(setup.rows))
    observed = observe(surveillance(table), counts=dict.fromkeys(table, "daily"))
    start = set_up(observed, disease_from("covid-19", None), POPULATION).start
    problem = problem._replace(reports=problem.reports._replace(counts=counts))

    def named(values: dict) -> dict[str, np.ndarray]:
        found = for_all(values, problem)
        days = {"first": live - DAYS, "middle": live - DAYS // 2, "last": live - 1}
        names = ("smoothness", "noise of deaths", "noise of cases")
        return {
            **dict(zip(names, np.moveaxis(values["scales"], -1, 0), strict=True)),
            **{f"{name} Re": found.Re[..., day] for name, day in days.items()},
            "middle infections": found.infections[..., days["middle"]],
            "ever infected": found.ever_infected[..., live - 1],
            "fatality": found.shares[:, :, 0, 0],
            "last detection": found.shares[:, :, 1, live - 1],
            "delay to death": found.mean_lags[..., 1],
            "a weekday's effect": found.weekdays[:, :, 1, 0],
        }

    kernel = smooth_path_nuts(model.MODEL, problem, start)
    plan = Plan(chains=2, warmup=100, draws=draws, target_accept=0.8)
    found = sample(jax.random.key(seed), kernel, plan, lambda values: {"log": values["scales"]})
    drawn = named(found.values)
    true = named({"latent": latent[None, None], "scales": scales[None, None]})
    ranked = rank({name: value.item() for name, value in true.items()}, drawn)
    return ranked, summarise(drawn)["r_hat"].fillna(np.inf).max()
