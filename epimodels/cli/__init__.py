"""The `epimodels` command. Commands import the models only when they run, to keep --help fast."""

import sys
import warnings
from collections.abc import Callable, Sequence
from importlib.metadata import version
from typing import Any

from cyclopts import App, CycloptsError, Parameter

from epimodels.cli import (
    audit,
    behavioral,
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
)
_app = App(
    name="epimodels",
    help="Bayesian epidemic and epi-economic models in JAX.",
    version=lambda: version("epimodels-jax"),
    default_parameter=Parameter(negative=()),
    result_action="return_value",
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
)


def _show_warning(message: Warning | str, *_: Any) -> None:
    print(f"Warning: {message}", file=sys.stderr)


def _fail(message: object, status: int) -> int:
    print(f"Error: {message}", file=sys.stderr)
    return status


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command. Return 0 when it is done, 2 for bad input and 1 for a numerical failure."""
    with warnings.catch_warnings():
        warnings.simplefilter("default", ResultWarning)
        warnings.showwarning = _show_warning  # type: ignore[assignment]
        try:
            _app(arguments, exit_on_error=False, print_error=False)
        except (InputError, CycloptsError) as error:
            return _fail(error, 2)
        except OSError as error:
            return _fail(error, 1)
        except KeyboardInterrupt:
            return _fail("interrupted.", 130)
        except RuntimeError as error:
            from inference import NumericalError

            if not isinstance(error, NumericalError):
                raise
            return _fail(error, 1)
    return 0
