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
        lambda x: belgium.replicate(x.data_dir, seed=x.seed, checkpoint=x.checkpoint),
        lambda x: belgium.file_hashes(x.data_dir),
    ),
    "belgium-lockdown": Study(
        lockdown.Lockdown,
        lambda x: belgium_lockdown.replicate(
            x.data_dir, fit=_sird_fit(x), seed=x.seed, checkpoint=x.checkpoint
        ),
        lambda x: belgium_lockdown.input_hashes(x.data_dir, _sird_fit(x)),
    ),
    "us-behavioral": Study(
        behavioral.Fit,
        lambda x: us.replicate(x.data_dir, seed=x.seed, checkpoint=x.checkpoint),
        lambda x: us.file_hashes(x.data_dir),
    ),
    "four-countries": Study(
        implied_r.Regions,
        lambda x: four_countries.replicate(x.data_dir, seed=x.seed),
        lambda x: four_countries.file_hashes(x.data_dir),
    ),
    "netherlands-macro": Study(
        sir_macro.Analysis,
        lambda x: netherlands.replicate(x.data_dir),
        lambda x: netherlands.file_hashes(x.data_dir),
    ),
    "policy-audit": Study(
        audit.Audit,
        lambda x: policy_audit.replicate(x.data_dir, seed=x.seed, checkpoint=x.checkpoint),
        lambda x: policy_audit.file_hashes(x.data_dir),
    ),
}
