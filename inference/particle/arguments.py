"""Let the public engines take a whole number as their key, and a DataFrame as their data."""

import inspect
from collections.abc import Callable
from functools import update_wrapper
from typing import Any

import jax
import numpy as np
import pandas as pd

from inference.errors import NumericalError
from inference.numerics.keys import as_key
from inference.statespace.model import Data


def _observed(table: pd.DataFrame | pd.Series, has_inputs: bool) -> np.ndarray:
    """Return the numbers in order of date. In a daily table, a date with no row is missing."""
    frame = pd.DataFrame(table)
    dated = [
        name
        for name, column in frame.items()
        if str(name).lower() == "date" or pd.api.types.is_datetime64_any_dtype(column)
    ]
    if dated:
        frame = frame.drop(columns=dated).set_axis(
            pd.to_datetime(frame[dated[0]], format="ISO8601")
        )
    if isinstance(frame.index, pd.DatetimeIndex):
        if frame.index.has_duplicates or frame.index.hasnans:
            raise ValueError("The table needs one row a date, but a date is repeated or blank.")
        days = frame.sort_index()
        if days.index.to_series().diff().min() == pd.Timedelta(days=1):
            days = days.asfreq("D")
        if has_inputs and not days.index.equals(frame.index):
            raise ValueError("With inputs, the table's dates must be in order and have no gaps.")
        frame = days
    if text := [name for name, x in frame.items() if not pd.api.types.is_numeric_dtype(x)]:
        raise ValueError(f"The column {text[0]} does not hold numbers. Drop it, or convert it.")
    return frame.to_numpy(float, na_value=np.nan)


def as_data(data: Any) -> Data:
    """Return `Data` for itself or for a table, whose columns but the dates are the series."""
    if isinstance(data, pd.DataFrame | pd.Series):
        return Data(_observed(data, has_inputs=False))
    if isinstance(data, np.ndarray):
        return Data(data)
    if isinstance(getattr(data, "observed", None), pd.DataFrame | pd.Series):
        data = data._replace(observed=_observed(data.observed, data.inputs is not None))
    if isinstance(getattr(data, "inputs", None), pd.DataFrame):
        data = data._replace(inputs={name: x.to_numpy() for name, x in data.inputs.items()})
    return data


def _explain_gap(data: Any, result: Any) -> None:
    """Refuse a filter that died on a partly missing day, because its model adds up the series."""
    if not hasattr(result, "best_fit") or isinstance(result.ess, jax.core.Tracer):
        return
    if result.best_fit.shape[1] == 1 and np.size(data.observed) > len(data.observed):
        day = int(np.argmin(result.ess))
        if result.ess[day] == 0 and 0 < np.isnan(data.observed[day]).mean() < 1:
            raise NumericalError(
                f"Every particle died in row {day} of the data, where some series are missing. "
                "Let log_observation return an entry for each series, or leave out those that are "
                "NaN."
            )


class _Engine:
    def __init__(self, compiled: Callable) -> None:
        update_wrapper(self, compiled, updated=())
        self._compiled, self._signature = compiled, inspect.signature(compiled)

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        call = self._signature.bind(*arguments, **keywords)
        call.apply_defaults()  # a default left out would be compiled in, as another program
        for name, convert in (("key", as_key), ("data", as_data)):
            if name in call.arguments:
                call.arguments[name] = convert(call.arguments[name])
        result = self._compiled(*call.args, **call.kwargs)
        _explain_gap(call.arguments.get("data"), result)
        return result

    def __getattr__(self, name: str) -> Any:
        """Keep the members of a compiled function, such as `lower`."""
        return getattr(object.__getattribute__(self, "_compiled"), name)


def takes_seeds_and_tables(compiled: Callable) -> Any:
    """Convert a function's `key` and `data` before they reach compiled code."""
    return _Engine(compiled)
