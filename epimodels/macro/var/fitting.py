"""Fit a Bayesian structural VAR to a table."""

from collections.abc import Mapping
from typing import Any, Literal, Unpack

import jax
import numpy as np
import pandas as pd
import xarray as xr

from epimodels.errors import InputError, require_known, require_number, require_whole, warn_all
from epimodels.macro.restrictions import Blocks, Identification, identify, impacts_in
from epimodels.macro.series import (
    Sample,
    exogenous_terms,
    lag_labels,
    prepare_series,
    require_independent,
    require_rows,
)
from epimodels.macro.spec import Names, by_name, names_in, require_flag
from epimodels.macro.var import labels
from epimodels.macro.var.episodes import narrated
from epimodels.macro.var.instrument import instrument_doubts, proxy_of, read_instrument
from epimodels.macro.var.result import Svar
from epimodels.runs.checkpoint import Place, journal_in
from epimodels.runs.progress import progress_bar
from epimodels.runs.result import make_tree, seed_key
from inference import NumericalError, mcmc
from inference.macro.conjugate import (
    Prior,
    ReducedForm,
    conjugate_posterior,
    flat_prior,
    minnesota_prior,
)
from inference.macro.design import Design, lag_design
from inference.macro.proxy import first_stage, instrumented
from inference.macro.reduced_form import Sampled, free_scalars, nuts_kernel
from inference.macro.responses import largest_root
from inference.macro.search import Posterior, Search, Structure, search, unrestricted_forms
from inference.macro.svar import identified_sets
from inference.mcmc.diagnostics import MIN_ESS
from inference.mcmc.journal import Journal, Progress, silent, unrecorded
from inference.numerics.arrays import Array

MAX_TRIES = 50_000_000
_MOST_NUMBERS = 150_000_000  # in the draws that are kept


def svar(
    table: pd.DataFrame,
    *,
    variables: Names,
    lags: int,
    exogenous: Names = (),
    constant: bool = True,
    restrictions: Blocks = (),
    narrative: Blocks = (),
    instrument: str | None = None,
    shocks: Names = (),
    horizon: int = 40,
    impact: Mapping[str, Mapping[str, float]] | None = None,
    prior: Literal["flat", "minnesota"] = "flat",
    tightness: float | Literal["learned"] | None = None,
    lag_decay: float | None = None,
    own_lag: float | Mapping[str, float] | None = None,
    errors: Literal["normal", "student-t"] = "normal",
    draws: int = 2000,
    max_tries: int = MAX_TRIES,
    robust_draws: int = 0,
    robust_rotations: int = 20_000,
    seed: int = 0,
    checkpoint: Place = None,
    progress: bool = True,
    **sample: Unpack[Sample],
) -> Svar:
    """Estimate a Bayesian structural VAR, and identify its shocks.

    Args:
        table: a column a variable and a row a period.
        variables: the columns that the VAR explains.
        lags: how many past periods enter each equation.
        exogenous: columns that enter every equation, without lags.
        constant: whether each equation has an intercept.
        restrictions: blocks of signs, zeros and bounds, as docs/svar.md describes. Without any,
            a narrative or an instrument, the shocks are recursive in the order of `variables`.
        narrative: blocks that say what a shock did at a date: its sign, or that it was the main
            cause of a variable's surprise.
        instrument: a column that is correlated with the first variable's shock and with no other,
            in place of restrictions. Its empty cells drop no row from the VAR.
        shocks: the variables whose recursive shocks to keep, which saves memory. By default all.
        horizon: the last response reported, in periods after the shock.
        impact: `{shock: {variable: size}}` scales a shock from one SD to that median impact, in
            the variable's units.
        prior: on the coefficients. The Minnesota prior shrinks each variable toward an AR(1).
        tightness: the Minnesota prior's SD of a variable's own first lag, or "learned" to estimate
            it. By default 0.2.
        lag_decay: that SD falls with the lag to this power. By default 1.
        own_lag: the prior mean of a variable's own first lag, for all or by variable. By default
            1; give 0 for growth rates.
        errors: their distribution. Student's t gives outliers less weight.
        draws: the posterior draws to keep.
        max_tries: the rotations to try before the search gives up.
        robust_draws: reduced-form draws for the prior-robust bounds; 0 leaves those out.
        robust_rotations: the rotations for each of those draws, where its bounds are not exact.
        seed: the random seed.
        checkpoint: a folder in which to keep the chains and the search, and from which to go on.
        progress: whether to show progress on standard error.
        sample: which rows are used, and in what units: `time`, `date_format`, `start`, `end`,
            `log_percent` and `multiply`, as `Sample` describes them.

    Returns:
        Draws of the responses, the decompositions and the structural equations.

    Raises:
        InputError: if the rows are too few or unevenly spaced, the columns are collinear, or the
            restrictions contradict each other.
        NumericalError: if hardly any rotation meets the restrictions, or the responses overflow.
    """
    names, outside = names_in(variables, "variables"), names_in(exogenous, "exogenous")
    names_in(names + outside, "variables and exogenous")
    require_whole(len(names), "The number of variables", 1)
    require_whole(lags, "lags", 1)
    require_whole(horizon, "horizon", 0, 1000)
    require_whole(draws, "draws", 10)
    require_whole(max_tries, "max_tries", draws)
    require_whole(robust_draws, "robust_draws", 0, 5000)
    require_whole(robust_rotations, "robust_rotations", 1)
    require_flag(constant, "constant")
    require_known([errors], ("normal", "student-t"), "kind of errors")
    proxies = [] if instrument is None else names_in([instrument], "instrument")
    names_in(names + outside + proxies, "variables, exogenous and instrument")
    if proxies and (restrictions or narrative):
        raise InputError(
            "Give either an instrument or restrictions that identify a shock, not both."
        )
    if shocks and (proxies or restrictions or narrative):
        raise InputError("shocks picks among recursive shocks. Restrictions name their own.")
    recursive = names_in(shocks or names, "shocks", names)
    if robust_draws and narrative:
        raise InputError("The robust bounds do not use narrative restrictions. Drop robust_draws.")
    if robust_draws and not restrictions:
        kind = "An instrumented shock is" if proxies else "Recursive shocks are"
        raise InputError(f"{kind} identified exactly, so there are no robust bounds.")

    series, warnings = prepare_series(table, names + outside, sample)
    terms = exogenous_terms(series, outside, constant)
    design, regressors = checked_design(series[names], lags, terms, shrunk=prior == "minnesota")
    named, proxy = None, None
    if narrative:
        named = narrated(restrictions, narrative, names, design, series.index)
        _require_weights(named, errors)
    elif restrictions:
        named = identify(restrictions, names)
    elif proxies:
        column = read_instrument(table, proxies[0], series.index, sample)
        series, proxy = series.join(column), proxy_of(column, design)
    shocks = named.shocks if named else names[:1] if proxy else recursive
    impacts = impacts_in(impact, shocks, names)
    if draws * len(names) * (3 * len(shocks) * (horizon + 1) + len(names) * lags) > _MOST_NUMBERS:
        raise InputError("The draws would need more than 1 GB. Lower draws or horizon.")

    beliefs = prior_for(design, names, lags, prior, tightness, lag_decay, own_lag)
    nuts_key, search_key, form_key, robust_key = jax.random.split(seed_key(seed), 4)
    settings = {
        "variables": names, "lags": lags, "exogenous": outside, "constant": constant,
        "restrictions": restrictions, "horizon": horizon, "impact": impacts, "prior": prior,
        "tightness": tightness, "lag_decay": lag_decay, "own_lag": own_lag, "errors": errors,
        "draws": draws, "max_tries": max_tries, "robust_draws": robust_draws,
        "robust_rotations": robust_rotations, "narrative": narrative,
        "instrument": proxies[0] if proxies else None, "shocks": shocks, "seed": seed, **sample,
    }  # fmt: skip
    with (
        journal_in(checkpoint, Svar.kind, settings, series) as journal,
        progress_bar(progress) as show,
    ):
        posterior, groups, failures = _reduced_form(
            nuts_key,
            design,
            beliefs,
            errors == "student-t",
            tightness == "learned",
            names,
            regressors,
            show,
            journal,
        )
        kept, found = find_draws(
            search_key, posterior, lags, named, draws, max_tries, show, journal
        )
        if proxy:
            kept = instrumented(form_key, kept.form, proxy)
        elif not named:
            columns = [names.index(name) for name in shocks]
            kept = kept._replace(rotation=kept.rotation[..., columns])
        rules = named.rules if named else {}
        groups["posterior"] = labels.posterior(
            kept, lags, horizon, shocks, names, regressors, rules, impacts
        )
        groups["history"] = labels.history(kept, lags, design, shocks, series[names])
        if named and robust_draws:
            show("Bounding the identified sets", 0, 1)
            forms = unrestricted_forms(form_key, posterior, lags, named.restrictions, robust_draws)
            sets, exact = identified_sets(
                robust_key, forms, lags, named.restrictions, horizon, robust_rotations
            )
            groups["robust"] = labels.robust(sets, groups["posterior"], exact)

    # Draws repeat after resampling, and when they come from NUTS's finite chains.
    worth = min(found.effective_size, len(np.unique(kept.form.root[:, 0, 0])))
    if worth < min(MIN_ESS, draws / 2):
        failures.append(f"the draws are worth only {worth:,.0f} independent ones")
    warnings += _doubts(found, named, draws, groups["posterior"], lags)
    extras: dict[str, Any] = {"met_signs": found.met_signs} if narrative else {}
    if proxy:
        extras["first_stage"] = first_stage(posterior.mean, proxy)
        warnings += instrument_doubts(extras["first_stage"], proxy)
    if failures:
        warnings.append(f"The fit has not converged: {'; '.join(failures)}.")
    warn_all(warnings)
    groups["observed_data"] = series.to_xarray()
    outcome = {
        "tries": found.tries,
        "accepted": found.accepted,
        "weights_ess": found.effective_size,
        "failures": failures,
        "restrictions": named.description if named else "",
        "rules": rules,
        **extras,
    }
    return Svar(make_tree(groups, settings, warnings, series, search=outcome))


def checked_design(
    series: pd.DataFrame, lags: int, terms: pd.DataFrame, shrunk: bool = False
) -> tuple[Design, list[str]]:
    """Return a VAR's design and its regressors' names. A shrinking prior gets by on fewer rows."""
    names = list(series)
    purpose = f"{lags} lags of {len(names)} variables"
    least = lags + terms.shape[1] + len(names) + 1
    full = (lags + 1) * len(names) + terms.shape[1]
    require_rows(len(series) - lags, least if shrunk else full, purpose)
    design = lag_design(series.to_numpy(), lags, terms.to_numpy())
    require_independent(np.hstack([terms, series]), [*terms, *names])
    if len(design.outcomes) >= full:
        lagged = design.regressors[:, : lags * len(names)]
        columns = np.hstack([terms[lags:], design.outcomes, lagged])
        require_independent(columns, [*terms, *names, *lag_labels(names, lags)])
    return design, [*lag_labels(names, lags), *terms]


def _require_weights(named: Identification, errors: str) -> None:
    """The weights take the shocks as normal. Within one period, their common scale cancels."""
    claims = [claim for episode in named.narrative for claim in episode.claims]
    if errors != "normal" and any(
        claim.variable is not None and claim.last > claim.first for claim in claims
    ):
        raise InputError('A contribution over several periods needs errors = "normal".')


def prior_for(
    design: Design,
    names: list[str],
    lags: int,
    kind: str,
    tightness: float | str | None = None,
    decay: float | None = None,
    own_lag: float | Mapping[str, float] | None = None,
) -> Prior:
    require_known([kind], ("flat", "minnesota"), "prior")
    if kind == "flat":
        if (tightness, decay, own_lag) != (None, None, None):
            raise InputError('tightness, lag_decay and own_lag need prior = "minnesota".')
        return flat_prior(design)
    if own_lag is not None and not isinstance(own_lag, Mapping):
        own_lag = dict.fromkeys(names, own_lag)
    means = dict.fromkeys(names, 1.0) | by_name(own_lag, "own_lag", names)
    return minnesota_prior(
        design,
        lags,
        0.2
        if tightness in (None, "learned")
        else require_number(tightness, 'tightness, unless "learned",', 0),
        1.0 if decay is None else require_number(decay, "lag_decay", -1, 10),
        np.array([require_number(mean, "own_lag") for mean in means.values()]),
    )


def _reduced_form(
    key: Array,
    design: Design,
    prior: Prior,
    student_t: bool,
    learned: bool,
    names: list[str],
    regressors: list[str],
    progress: Progress,
    journal: Journal,
) -> tuple[Posterior, dict[str, xr.Dataset], list[str]]:
    """Return the posterior; if that takes NUTS, also its chains and why they have not converged."""
    if not (student_t or learned):
        return conjugate_posterior(design, prior), {}, []
    kernel = nuts_kernel(design, prior, student_t=student_t, learned=learned)
    found = mcmc.sample(key, kernel, mcmc.Plan(), free_scalars, journal=journal, progress=progress)
    pooled = ReducedForm(*(np.concatenate(found.values[name]) for name in ReducedForm._fields))
    groups = labels.nuts_groups(found.values, found.stats["diverging"], names, regressors)
    return Sampled(jax.device_put(pooled)), groups, list(found.failures)


def find_draws(
    key: Array,
    posterior: Posterior,
    lags: int,
    named: Identification | None,
    draws: int,
    max_tries: int = MAX_TRIES,
    progress: Progress = silent,
    journal: Journal = unrecorded,
    **options: int,
) -> tuple[Structure, Search]:
    restrictions, narrative = (named.restrictions, named.narrative) if named else (None, ())
    found = search(
        key,
        posterior,
        lags,
        restrictions,
        draws,
        max_tries,
        progress,
        journal,
        narrative,
        **options,
    )
    if found.draws is None or found.accepted < 10:
        raise NumericalError(
            f"Only {found.accepted} of {found.tries:,} tries met the restrictions. "
            f"{named and named.obstacle(found.blame)} Relax that, or raise max_tries."
        )
    return found.draws, found


def _doubts(
    found: Search, named: Identification | None, draws: int, posterior: xr.Dataset, lags: int
) -> list[str]:
    if not named:
        return []
    doubts = []
    if found.accepted < draws:
        doubts.append(
            f"The search stopped at {found.tries:,} tries with {found.accepted:,} of {draws:,} "
            f"draws. {named.obstacle(found.blame)} Relax that, or raise max_tries."
        )
    elif found.effective_size < draws / 2:
        doubts.append(
            f"The importance weights are uneven: {found.accepted:,} draws are worth "
            f"{found.effective_size:,.0f}. Raise draws, or drop a zero or narrative restriction."
        )
    if named.restrictions.long_run:
        some = posterior["coefficients"][0, :: -(-draws // 200)].to_numpy()
        if (explosive := np.mean([largest_root(draw, lags) >= 1 for draw in some])) > 0.05:
            doubts.append(
                f"{explosive:.0%} of the draws are explosive, and have no long-run response. "
                "Give trending variables as growth rates."
            )
    return doubts
