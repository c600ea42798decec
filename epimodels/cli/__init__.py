"""The `epimodels` command. Commands import the models only when they run, to keep --help fast."""

import atexit
import gc
import sys
import warnings
from collections.abc import Sequence
from importlib.metadata import version
from typing import Any

from cyclopts import App, CycloptsError, Parameter

from epimodels.errors import InputError, ResultWarning

__all__ = ["main"]

# A model's one registration: its command, or its `App` of commands, in this folder.
_COMMANDS = {
    "renewal": "renewal:app",
    "sird": "sird:app",
    "compartments": "compartments:app",
    "forecast": "forecasting:forecast",
    "backtest": "forecasting:backtest",
    "svar": "macro:svar",
    "lp": "macro:lp",
    "lockdown": "lockdown:lockdown",
    "behavioral": "behavioral:behavioral",
    "implied-r": "implied_r:implied_r",
    "sir-macro": "sir_macro:sir_macro",
    "panel": "panel:panel",
    "audit": "audit:audit",
    "replicate": "studies:replicate",
    "data": "studies:data",
    "batch": "batch:batch",
}
_app = App(
    name="epimodels",
    help="Bayesian epidemic and epi-economic models in JAX.",
    version=lambda: version("epimodels-jax"),
    default_parameter=Parameter(negative=()),
    result_action="return_value",
    suppress_keyboard_interrupt=False,
)
for _name, _place in _COMMANDS.items():
    _app.command(f"epimodels.cli.{_place}", name=_name)  # imported only when it is asked for


def takes(arguments: Sequence[str], option: str) -> bool:
    """Say whether the command that `arguments` start with has this option."""
    command = _app.parse_commands(arguments)[1][-1]
    return command.default_command is not None and option in command.assemble_argument_collection()


def _collect_seldom() -> None:
    """Looking for garbage among the libraries' million objects takes a tenth of a short run."""
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)


def _show_warning(message: Warning | str, *_: Any) -> None:
    print(f"Warning: {message}", file=sys.stderr)


def _fail(message: object, status: int) -> int:
    print(f"Error: {message}", file=sys.stderr)
    return status


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command.

    Args:
        arguments: the words after `epimodels`. By default those of the process.

    Returns:
        The exit status: 0 when it is done, 2 for bad input, 1 for a numerical failure and 130 when
        it is interrupted.
    """
    if arguments is None:  # the process is ours
        _collect_seldom()
    if _COMMANDS.keys().isdisjoint(_app.parse_commands(arguments)[0]):
        for name in _COMMANDS:
            _app[name]  # the list of commands shows the summaries of those that are imported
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
