"""The six studies as published, behind one interface."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import NamedTuple

from epimodels import audit, behavioral, implied_r, lockdown, sir_macro, sird
from epimodels.errors import InputError
from epimodels.runs.checkpoint import Checkpoint
from epimodels.runs.result import Result
from epimodels.studies import (
    belgium,
    belgium_lockdown,
    four_countries,
    netherlands,
    policy_audit,
    us,
)


class Request(NamedTuple):
    data_dir: str | Path | None
    seed: int
    checkpoint: Checkpoint
    earlier: Mapping[str, Result]  # the studies that are done, by name


class Study(NamedTuple):
    result: type[Result]
    run: Callable[[Request], Result]
    inputs: Callable[[Request], dict[str, str]]  # the hashes that a run made now would record


def _sird_fit(request: Request) -> sird.Fit:
    if not isinstance(fit := request.earlier.get("belgium-sird"), sird.Fit):
        raise InputError("It builds on belgium-sird, which failed.")
    return fit


STUDIES = {
    "belgium-sird": Study(
        sird.Fit,
        lambda asked: belgium.replicate(
            asked.data_dir, seed=asked.seed, checkpoint=asked.checkpoint
        ),
        lambda asked: belgium.file_hashes(asked.data_dir),
    ),
    "belgium-lockdown": Study(
        lockdown.Lockdown,
        lambda asked: belgium_lockdown.replicate(
            asked.data_dir, fit=_sird_fit(asked), seed=asked.seed, checkpoint=asked.checkpoint
        ),
        lambda asked: belgium_lockdown.input_hashes(asked.data_dir, _sird_fit(asked)),
    ),
    "us-behavioral": Study(
        behavioral.Fit,
        lambda asked: us.replicate(asked.data_dir, seed=asked.seed, checkpoint=asked.checkpoint),
        lambda asked: us.file_hashes(asked.data_dir),
    ),
    "four-countries": Study(
        implied_r.Regions,
        lambda asked: four_countries.replicate(asked.data_dir, seed=asked.seed),
        lambda asked: four_countries.file_hashes(asked.data_dir),
    ),
    "netherlands-macro": Study(
        sir_macro.Analysis,
        lambda asked: netherlands.replicate(asked.data_dir),
        lambda asked: netherlands.file_hashes(asked.data_dir),
    ),
    "policy-audit": Study(
        audit.Audit,
        lambda asked: policy_audit.replicate(
            asked.data_dir, seed=asked.seed, checkpoint=asked.checkpoint
        ),
        lambda asked: policy_audit.file_hashes(asked.data_dir),
    ),
}
