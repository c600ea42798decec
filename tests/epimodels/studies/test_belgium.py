import json

import jax
import numpy as np
import pandas as pd
import pytest

from epimodels import InputError, ResultWarning, sird
from epimodels.cli import main
from epimodels.data import sciensano
from epimodels.runs.checkpoint import journal_in
from epimodels.runs.result import make_tree
from epimodels.sird.observations import prepare
from epimodels.sird.priors import resolve_priors, sample_prior
from epimodels.sird.sampling import guide_trust, posterior_of, starting_point
from epimodels.studies import belgium, belgium_lockdown
from epimodels.studies.scorecard import if_close, score
from inference.mcmc import nuts
from inference.mcmc.journal import once
from inference.particle.estimator import GuidedEstimator

# From a separate implementation, to one decimal.
LIKELIHOODS = [("mode", "cases", 281.1), ("mean", "cases", 278.3), ("mode", "none", 259.3)]


@pytest.fixture(scope="module")
def table(data_dir):
    return belgium.load(data_dir)


def test_sample_has_the_papers_figures(table):
    observations = prepare(table, belgium.POPULATION, **belgium.OPTIONS)
    assert observations.counts.count().tolist() == [260, 260, 0, 260, 37, 33]
    assert observations.constants.initial_hospitalized * belgium.POPULATION == pytest.approx(266)
    assert observations.table["deaths"][:"2020-11-30"].sum() == 16_840
    assert observations.warnings == []


@pytest.mark.parametrize("filter", ["guided", pytest.param("bootstrap", marks=pytest.mark.slow)])
@pytest.mark.parametrize(("point", "truncation", "expected"), LIKELIHOODS)
def test_known_likelihoods(table, filter, point, truncation, expected):
    summary = sird.loglik(
        table,
        belgium.POPULATION,
        params=belgium.published_parameters(point),
        truncation=truncation,
        filter=filter,
        replicates=40,
        **belgium.OPTIONS,
    ).summary()
    assert summary["log_likelihood"] == pytest.approx(
        expected, abs=4 * summary["standard_error"] + 0.05
    )
    assert summary["standard_error"] < (0.15 if filter == "guided" else 0.6)


@pytest.mark.slow
def test_pmmhs_guide_hides_no_error_where_detection_saturates(table):
    given, priors = prepare(table, belgium.POPULATION, **belgium.OPTIONS), resolve_priors(None)
    key, known = jax.random.key(0), (given.constants, given.data, priors)
    posterior = posterior_of(*known)
    guess = starting_point(*known, sample_prior(key, priors, 4000))
    sampler, pilot = nuts.warm_up(key, posterior, guess, 4, 500)
    cloud = np.unique(pilot.reshape(-1, pilot.shape[-1]), axis=0)
    longest = cloud[np.argsort(cloud[:, list(priors).index("detection_step")])[-15:]]

    def estimates(trust, particles, count):
        estimate = GuidedEstimator(posterior, sampler.tuning.transport, trust, particles)
        keys = jax.random.split(key, (len(longest), count))
        return np.asarray(jax.vmap(jax.vmap(estimate, (0, None)))(keys, longest))

    cautious = estimates(np.array([1, 1, 1, 1, 0.1, 1]), 8000, 2).mean()

    def shortfall(trust):
        logs = estimates(trust, 320, 16)
        return cautious - logs.mean() - logs.var(1, ddof=1).mean() / 2

    assert abs(shortfall(jax.tree_util.Partial(guide_trust))) < 0.5 < shortfall(np.ones(6))


def as_fit(table, truncation="cases"):
    given = prepare(table, belgium.POPULATION, **belgium.OPTIONS).table
    return sird.Fit(make_tree({"constant_data": given.to_xarray()}, {"truncation": truncation}, []))


def test_other_surveys_or_truncation_are_told_from_the_papers(table):
    assert belgium.departure(as_fit(table)) is None
    assert "truncation" in belgium.departure(as_fit(table, "none"))
    lower = table.eval("seroprevalence = seroprevalence - 0.01")
    for other in (lower, table.drop(columns="seroprevalence")):
        assert "surveys" in belgium.departure(as_fit(other))


def test_a_run_begun_with_the_revised_surveys_keeps_them(table, data_dir, tmp_path):
    revised = sciensano.read_surveys(data_dir / "belgium" / "sero_national_overall_herzog.csv")
    earlier = table.assign(seroprevalence=table["date"].map(revised))
    for name, begun in (("paper", table), ("revised", earlier)):
        given = prepare(begun, belgium.POPULATION, **belgium.OPTIONS).table
        with journal_in(tmp_path / name, sird.Fit.kind, {}, given) as journal:
            once(journal, "first", dict)
    pd.testing.assert_frame_equal(belgium.load_for(tmp_path / "paper", data_dir), table)
    with pytest.warns(ResultWarning, match="later revision"):
        pd.testing.assert_frame_equal(belgium.load_for(tmp_path / "revised", data_dir), earlier)


def test_missing_files_are_named(tmp_path):
    with pytest.raises(InputError, match=r"COVID19BE_HOSP\.csv.*--data-dir"):
        belgium.load(tmp_path)


def test_scorecard_can_say_that_a_figure_differs():
    verdicts = [score("x", 1, ours, (0.9, 1.1), "")["verdict"] for ours in (1.05, 1.2, np.nan)]
    assert verdicts == ["reproduced", "differs", "differs"]


def test_a_wide_band_does_not_confirm_a_distant_figure():
    rows = [score("x", 1000, ours, (-200, 1016), "", of_published=True) for ours in (900, 410)]
    rows.append(score("x", 1000, 410, (300, 500), "", of_published=True))
    rows.append(if_close(score("a direction", np.nan, 1.4, (1, np.inf), "")))
    assert [row["verdict"] for row in rows] == ["reproduced", "consistent", "differs", "consistent"]


def replicate(study, data_dir, folder, *options):
    assert (
        main(["replicate", study, "--data-dir", str(data_dir), "--out", str(folder), *options]) == 0
    )
    assert json.loads((folder / "summary.json").read_text())["converged"] is True
    return pd.read_csv(folder / "scorecard.csv", index_col="quantity")["verdict"]


@pytest.mark.slow
def test_replications_converge_inside_tables_2_and_3(data_dir, tmp_path):
    verdicts = replicate("belgium-sird", data_dir, tmp_path / "sird")
    assert (verdicts[[*sird.default_priors(), "ever_infected"]] == "reproduced").all()

    verdicts = replicate(
        "belgium-lockdown", data_dir, tmp_path / "lockdown", "--sird-run", str(tmp_path / "sird")
    )
    rule = verdicts.filter(like="policy_rule")
    assert rule.isin(["reproduced", "consistent"]).tolist() == 5 * [True] + [False]
    # The paper's 1,000 lies at the edge of our 68% band, so the SIRD's seed picks between these.
    assert verdicts["deaths_averted"] in ("consistent", "differs")
    summary = json.loads((tmp_path / "lockdown" / "summary.json").read_text())
    assert summary["deaths_averted"]["q05"] < 0 < 1000 < summary["deaths_averted"]["q95"]
    assert summary["placebo"]["median"] > 0
    assert summary["distinguishable"] is False


def test_lockdown_series_have_the_papers_figures(data_dir):
    series = belgium_lockdown.load(data_dir).set_index("date")["2020-03-16":"2020-11-30"]
    assert series["stringency"].median() == 58.33
    assert series.count().to_dict() == {
        "stringency": 260,
        "mobility": 260,
        "temperature": 260,
        "activity": 37,
    }


@pytest.mark.slow
def test_mode_is_at_least_as_high_as_table_2s(table):
    def height(params):
        summary = sird.loglik(table, belgium.POPULATION, params=params, **belgium.OPTIONS).summary()
        return summary["log_likelihood"] + summary["log_prior"]

    mode = sird.find_mode(table, belgium.POPULATION, **belgium.OPTIONS)
    assert height(mode) > height(belgium.published_parameters("mode"))


@pytest.mark.slow
def test_total_deaths_alone_converge(table):
    fit = sird.fit(table[["date", "deaths"]], belgium.POPULATION, end="2020-11-30", progress=False)
    assert fit.converged
    reproduction = fit.data["smoothed"].dataset["Re"]
    assert (
        reproduction.sel(date="2020-05-01").median()
        < 1
        < reproduction.sel(date="2020-10-10").median()
    )
