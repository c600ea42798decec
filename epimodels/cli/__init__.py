"""The `epimodels` command. Commands import the models only when they run, to keep --help fast."""

import os
import sys
import warnings
from collections.abc import Callable, Sequence
from importlib.metadata import version
from typing import Any

from cyclopts import App, CycloptsError, Parameter

from epimodels.cli import (
    audit,
    batch,
    behavioral,
    data_fetch,
    implied_r,
    lockdown,
    lp,
    panel,
    replicate,
    sir_macro,
    sird_fit,
    sird_forecast,
    sird_loglik,
    sird_simulate,
    svar,
)
from epimodels.errors import InputError, ResultWarning

__all__ = ["main"]


def _with_commands(app: App, *commands: Callable) -> App:
    for command in commands:
        app.command(command)
    return app


_sird = _with_commands(
    App(name="sird", help="The time-varying SIRD: spread, true cases and death rates."),
    sird_fit.fit,
    sird_loglik.loglik,
    sird_simulate.simulate,
    sird_forecast.forecast,
)
_replicate = _with_commands(
    App(name="replicate", help="Rerun a paper's analysis, and score it against the paper."),
    replicate.belgium_sird,
    replicate.belgium_lockdown,
    replicate.us_behavioral,
    replicate.four_countries,
    replicate.netherlands_macro,
    replicate.policy_audit,
    replicate.all_,
)
_app = App(
    name="epimodels",
    help="Bayesian epidemic and epi-economic models in JAX.",
    version=lambda: version("epimodels-jax"),
    default_parameter=Parameter(negative=()),
    result_action="return_value",
    suppress_keyboard_interrupt=False,
)
_with_commands(
    _app,
    _sird,
    svar.svar,
    lp.lp,
    lockdown.lockdown,
    behavioral.behavioral,
    implied_r.implied_r,
    sir_macro.sir_macro,
    panel.panel,
    audit.audit,
    _replicate,
    _with_commands(App(name="data", help="The studies' files."), data_fetch.fetch),
    batch.batch,
)


def takes(arguments: Sequence[str], option: str) -> bool:
    """Say whether the command that `arguments` start with has this option."""
    command = _app.parse_commands(arguments)[1][-1]
    return command.default_command is not None and option in command.assemble_argument_collection()


def _keep_compilations() -> None:
    """JAX reads these on import. Its size limit stays off: one killed writer would break it."""
    from epimodels.runs.disk import cache_folder, require_writable

    try:
        require_writable(folder := cache_folder() / "compiled")
    except (InputError, OSError):
        return
    os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", str(folder))
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0.05")


def _show_warning(message: Warning | str, *_: Any) -> None:
    print(f"Warning: {message}", file=sys.stderr)


def _fail(message: object, status: int) -> int:
    print(f"Error: {message}", file=sys.stderr)
    return status


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command. Return 0 when it is done, 2 for bad input and 1 for a numerical failure."""
    _keep_compilations()
    with warnings.catch_warnings():
        warnings.simplefilter("default", ResultWarning)
        warnings.showwarning = _show_warning  # type: ignore[assignment]
        try:
            return _app(arguments, exit_on_error=False, print_error=False) or 0
        except (InputError, CycloptsError) as error:
            return _fail(error, 2)
        except OSError as error:
            return _fail(error, 1)
        except KeyboardInterrupt:
            return _fail("interrupted. A sampler goes on with --resume, and a batch as it is.", 130)
        except RuntimeError as error:
            from inference import NumericalError

            if not isinstance(error, NumericalError):
                raise
            return _fail(error, 1)
