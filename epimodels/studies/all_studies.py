"""Run every study into one folder, and score them together."""

import traceback
from pathlib import Path

from epimodels.errors import InputError
from epimodels.runs import run_folder
from epimodels.runs.checkpoint import Checkpoint
from epimodels.runs.disk import exclusive
from epimodels.runs.progress import say
from epimodels.runs.result import Result, seed_key
from epimodels.studies.catalogue import STUDIES, Request, Study
from epimodels.studies.overview import Overview, gather
from inference import NumericalError

__all__ = ["Overview", "replicate_all"]


def _require_unused(folder: Path) -> None:
    if run_folder.is_finished(folder) or Checkpoint(folder / run_folder.CHECKPOINT).steps():
        raise InputError(
            f"{folder} already holds a run. Add --resume to keep what is done, choose another "
            "--out, or add --overwrite."
        )
    run_folder.check_free(folder, overwrite=False)


def _reuse(study: Study, folder: Path, request: Request) -> Result:
    """Open a finished run, and refuse it unless running the study now would repeat it."""
    result = study.result.load(folder)
    settings, inputs = result.settings, result._record("inputs")
    if result.scorecard is None or "changed" not in settings:
        raise InputError(f"{folder} does not hold a run of this study.")
    differences = [f"its own {name}" for name in settings["changed"]]
    if settings.get("seed", request.seed) != request.seed:
        differences.append(f"seed {settings['seed']}, not {request.seed}")
    differences += [
        f"another {file}"
        for file, digest in study.inputs(request).items()
        if inputs.get(file) != digest
    ]
    if differences:
        raise InputError(f"The run in {folder} was made with {'; '.join(differences)}.")
    return result


def _obtain(study: Study, folder: Path, request: Request, resume: bool, overwrite: bool) -> Result:
    with exclusive(folder):
        if resume and run_folder.is_finished(folder):
            study.inputs(request)  # missing inputs are no fault of the finished run
            try:
                result = _reuse(study, folder, request)
            except InputError as error:
                if not overwrite:
                    raise InputError(f"{error} To replace it, add --overwrite too.") from error
                say(f"{error} Running it again.")
                request.checkpoint.restart = True
            else:
                say(f"Reusing {folder}")
                return result
        run_folder.check_free(folder, overwrite)
        result = study.run(request)
        result.save(folder, overwrite=overwrite)
        return result


def _explain(error: Exception) -> str:
    if isinstance(error, InputError | NumericalError | OSError):
        return str(error)
    say("".join(traceback.format_exception(error)))  # a defect, so its place matters
    return f"{type(error).__name__}: {error}"


def replicate_all(
    out: str | Path,
    data_dir: str | Path | None = None,
    *,
    seed: int = 0,
    resume: bool = False,
    overwrite: bool = False,
) -> Overview:
    """Run each study, and write one report and one scorecard for all.

    Args:
        out: the run folder. Each study gets a folder of its name in it.
        data_dir: the folder that holds the studies' data. By default $EPIMODELS_DATA_DIR, or
            downloads.
        seed: the random seed.
        resume: reuse finished runs that have this seed, these data and the study's own settings,
            and go on from the samplers' checkpoints.
        overwrite: replace finished runs; with `resume`, only those that cannot be reused.

    Returns:
        The joint scorecard. A study that fails is listed in its `failures`, and the others go on.

    Raises:
        InputError: if `out` already holds a run, or no study has its data.
    """
    out = Path(out)
    seed_key(seed)  # refuse a bad seed once, not six times
    results: dict[str, Result] = {}
    failures: dict[str, str] = {}
    with exclusive(out):
        if not (resume or overwrite):
            for folder in (out, *(out / name for name in STUDIES)):
                _require_unused(folder)
        elif not overwrite and run_folder.is_finished(out):
            Overview.load(out)  # resuming replaces an earlier overview, and no other kind of run
        else:
            run_folder.check_free(out, overwrite)

        only_bad_input = True
        for number, (name, study) in enumerate(STUDIES.items(), 1):
            say(f"Study {number} of {len(STUDIES)}: {name}")
            checkpoint = Checkpoint(out / name / run_folder.CHECKPOINT, overwrite and not resume)
            request = Request(data_dir, seed, checkpoint, results)
            try:
                results[name] = _obtain(study, out / name, request, resume, overwrite)
            except Exception as error:
                only_bad_input &= isinstance(error, InputError)
                failures[name] = _explain(error)
                say(f"{name} failed. {failures[name]}")
        if not results and only_bad_input:
            raise InputError(f"No study could be run. {next(iter(failures.values()))}")

        overview = gather(out, list(STUDIES), results, failures, seed)
        overview.save(out, overwrite=resume or overwrite)
    return overview
