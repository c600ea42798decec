"""Whatever a spec file holds, it is understood or refused with a reason."""

import json
import math
from contextlib import suppress
from unittest import mock

import known_svar
import numpy as np
import pytest
from hypothesis import HealthCheck, example, given, settings
from hypothesis import strategies as st

from epimodels import InputError, macro, sir_macro
from epimodels.batch.plan import read_jobs
from epimodels.data.text import read_toml
from epimodels.macro.restrictions import identify
from epimodels.macro.var.episodes import narrated
from epimodels.renewal.disease import disease_from
from epimodels.sird.parameters import checked_values
from inference.macro.design import lag_design

pytestmark = pytest.mark.filterwarnings("ignore::epimodels.ResultWarning")
quickly = settings(
    max_examples=40,
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
NAMES, TABLE = known_svar.NAMES, known_svar.simulate(20).set_index("date")
ODD = [0, 1, -1, 3, 0.5, 1e-300, 1e300, math.inf, math.nan, True, "", "rate", TABLE.index[5].date()]
VALUES = st.sampled_from(
    [*ODD, [], {}, *([x] for x in ODD), *({"rate": x} for x in ODD), [0, 1], [[1]], [{}]]
)


def places(spec):
    items = spec.items() if isinstance(spec, dict) else enumerate(spec)
    for key, value in items:
        yield (key,)
        if isinstance(value, dict | list):
            yield from ((key, *rest) for rest in places(value))


def spoilt(spec):
    """A sound spec, with one entry at any depth left out or replaced by any TOML value."""

    def changed(part, place, value):
        part, (key, *rest) = part.copy(), place
        part[key] = changed(part[key], rest, value) if rest else value
        if part[key] is None:
            del part[key]
        return part

    return st.builds(changed, st.just(spec), st.sampled_from([*places(spec)]), st.none() | VALUES)


def as_toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {as_toml(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return f"[{', '.join(map(as_toml, value))}]"
    return json.dumps(value, ensure_ascii=False) if isinstance(value, str | bool) else str(value)


def lines(spec):
    return "".join(f"{key} = {as_toml(value)}\n" for key, value in spec.items())


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    folder = tmp_path_factory.mktemp("specs")
    (folder / "all.csv").write_text("place,y\nA,1\nB,2\n")
    return folder / "spec.toml"


@quickly
@given(
    st.dictionaries(st.sampled_from("abc"), st.floats(allow_nan=False) | st.text("aé #=\"\\'")),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    st.sampled_from(["\n", "\r\n"]),
)
def test_a_spec_reads_back_however_it_was_saved(path, spec, encoding, newline):
    path.write_text(lines(spec | {"lags": 2}), encoding, newline=newline)
    assert read_toml(path) == spec | {"lags": 2}


@quickly
@given(st.sampled_from([b"", b"a = ", b"\xff\xfe", b"\x1f\x8b"]), st.binary(max_size=12))
def test_any_file_is_a_table_of_keys_or_is_refused(path, start, rest):
    path.write_bytes(start + rest)
    with suppress(InputError):
        assert all(isinstance(key, str) for key in read_toml(path))


TIME = {"mean": 5, "sd": 2, "mean_sd": 0.5}
WARD = {"delay": [0.5, 0.5], "stay": TIME, "drift": 0.1, "weekdays": False}
DISEASE = {"generation": TIME, "fatality": {"median": 0.01, "log_sd": 0.3}}


@quickly
@given(spoilt(DISEASE | {"series": {"hospitalized": WARD}}))
@example({"generation": {"mean": 5, "sd": 1e300}})
def test_a_diseases_times_are_probabilities_or_it_is_refused(spec):
    with suppress(InputError):
        disease = disease_from(None, spec)
        assert disease.generation.probabilities[0] == 0
        for lag in filter(None, [disease.generation, *disease.series["hospitalized"][:2]]):
            assert lag.probabilities.min() >= 0
            assert lag.probabilities.sum() == pytest.approx(1)
            assert np.isfinite(lag.tilt)


@quickly
@given(spoilt(known_svar.RESTRICTIONS))
def test_restrictions_become_a_finite_row_each_or_are_refused(blocks):
    with suppress(InputError):
        named = identify(blocks, NAMES)
        rows = np.vstack(named.restrictions.signs)
        assert len(rows) == len(named.signs)
        assert np.isfinite(rows).all()
        assert rows.any(1).all()


CLAIM = {"shock": "a", "date": "1950-05", "until": "1950-07", "sign": "positive"}


@quickly
@given(spoilt([CLAIM | {"variable": "rate", "contribution": "largest"}]).filter(len))
def test_a_narrative_lies_within_its_rows_or_is_refused(narrative):
    design = lag_design(TABLE[NAMES].to_numpy(), 2, np.ones((20, 1)))
    with suppress(InputError):
        for episode in narrated([], narrative, NAMES, design, TABLE.index).narrative:
            (claim,) = episode.claims
            assert (claim.first, claim.last + 1) == (0, len(episode.rows.outcomes))


SAMPLE = ["variables", "lags", "horizon", "time", "date_format", "start", "log_percent", "multiply"]


@quickly
@given(st.sampled_from([*SAMPLE, "prior", "tightness", "own_lag", "impact", "shocks"]), VALUES)
@example("lags", True)
@example("date_format", 3)
def test_a_vars_spec_reaches_the_estimator_as_finite_arrays_or_is_refused(key, value):
    stop = mock.patch("epimodels.macro.var.fitting.conjugate_posterior", side_effect=InputError)
    spec = {"variables": NAMES, "lags": 1, "prior": "minnesota", key: value}
    with stop as estimator, pytest.raises(InputError):
        macro.svar(TABLE.reset_index(), **spec, progress=False)
    assert not estimator.called or np.isfinite(estimator.call_args[0][0].regressors).all()


ECONOMY = ("r0", "weekly_hours", "work_share", "death", "step_days", "periods", "start")


@quickly
@given(st.sampled_from([*ECONOMY, "annual_consumption", "horizon_days"]), VALUES)
@example("weekly_hours", 1e300)
def test_an_economy_has_finite_parameters_or_is_refused(name, value):
    with suppress(InputError):
        economy = sir_macro.preset(**{name: value})
        assert np.isfinite(economy.parameters).all()
        assert len(economy.dates) == economy.periods


@quickly
@given(st.sampled_from(["removal_rate", "noise_cases", "initial_log_contact"]), VALUES)
def test_a_sird_parameter_is_kept_or_refused(name, value):
    with suppress(InputError):
        assert checked_values({name: value}) == {name: value}
        assert np.isfinite(value)


BATCH = {"command": "renewal fit", "source": "all.csv", "seed": 1, "grid": {"draws": [1, 2]}}
BATCH |= {"regions": {"column": "place", "skip": ["B"]}, "jobs": {"A": {"population": 100}}}


@quickly
@given(spoilt(BATCH | {"options": {"column": {"cases": "y"}, "encoding": "utf-8"}}))
@example(BATCH | {"options": {"column": {"cases": 3}}})
@example(BATCH | {"options": {"encoding": 1252}})
def test_a_batchs_jobs_have_a_folder_each_or_it_is_refused(path, spec):
    path.write_text(lines(spec), "utf-8")
    with suppress(InputError):
        jobs = read_jobs(path, path.parent)
        assert len({job.folder for job in jobs}) == len(jobs) > 0
        assert all(isinstance(word, str) for job in jobs for word in job.arguments)
