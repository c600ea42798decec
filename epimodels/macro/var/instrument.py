"""Line up an external instrument with a VAR's rows, and say how strong it is."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from epimodels.errors import InputError
from epimodels.macro.series import Sample, _in_time_order
from epimodels.macro.timeline import when
from inference.macro.design import Design
from inference.macro.projections import FEW_EVENTS, WEAK_F, effective_count
from inference.macro.proxy import Proxy
from inference.numerics.trees import pick

_LEAST_ROWS = 10


def read_instrument(table: pd.DataFrame, name: str, times: pd.Index, sample: Sample) -> pd.Series:
    """Return the column at the VAR's times, as given: empty cells stay, and nothing scales it."""
    column = _in_time_order(table, [name], sample)[0][name].loc[times[0] : times[-1]]
    if (infinite := np.isinf(column)).any():
        raise InputError(f"{name} is infinite at {when(infinite.idxmax())}. Empty that cell.")
    return column.set_axis(times)


def proxy_of(instrument: pd.Series, design: Design) -> Proxy:
    values = instrument.iloc[-len(design.outcomes) :]
    if values.count() < _LEAST_ROWS or values.nunique() < 2:
        raise InputError(
            f"After the lags, the instrument {values.name} has {values.count()} values, of which "
            f"{values.nunique()} are distinct. It needs at least {_LEAST_ROWS}, and must vary."
        )
    return Proxy(pick(design, values.notna().to_numpy()), values.dropna().to_numpy())


def instrument_doubts(strength: Mapping[str, float], proxy: Proxy) -> list[str]:
    # With few events the robust F is far too high, so the lower of the two counts.
    weakest = min(strength["f"], strength["robust_f"])
    events = effective_count(proxy.instrument - proxy.instrument.mean())
    doubts = []
    if weakest < WEAK_F:
        doubts.append(
            f"The instrument is weak: its first-stage F is {strength['f']:.1f} and its robust F "
            f"{strength['robust_f']:.1f}, where {WEAK_F} is the usual minimum. The responses may "
            "be biased, and their bands too narrow."
        )
    if events < FEW_EVENTS:
        doubts.append(
            f"The instrument's variation rests on about {events:.0f} of its periods. With so few "
            "events the bands are too narrow."
        )
    return doubts
