"""Find the flaws of reported active and closed cases. Nothing here changes the data."""

import numpy as np
import pandas as pd

_NOTICEABLE = 50  # cases
_RECENT_DAYS = (56, 7)


def entry_errors(active: pd.Series) -> pd.Series:
    """Return the neighbours' mean on days far from two neighbours that agree with each other."""
    before, after = active.shift(1), active.shift(-1)
    between = (before + after) / 2
    gap = (active - between).abs()
    return between[(gap > 0.4 * between) & (gap > 3 * (after - before).abs()) & (gap > _NOTICEABLE)]


def batch_closures(active: pd.Series) -> pd.DatetimeIndex:
    """Return the days on which active cases fall by two fifths and stay down."""
    before = np.minimum(active.shift(1), active.shift(2))
    fall = before - np.maximum(active, active.shift(-1))
    return active.index[(fall > 0.4 * before) & (fall > _NOTICEABLE)]


def missing_recoveries(reported: pd.DataFrame, expected_closed: pd.Series) -> str | None:
    """Say why the closed cases of a sample cannot be used, if so."""
    closed = reported["closed"].dropna()
    if closed.empty:
        return "No recoveries or active cases are reported"
    lost = closed.cummax() - closed
    if (gone := (lost > closed.cummax() / 2) & (lost > _NOTICEABLE)).iloc[-1]:
        day = gone[::-1].cummin()[::-1].idxmax()
        return (
            f"Closed cases drop from {closed.cummax()[day]:,.0f} to {closed[day]:,.0f} on "
            f"{day:%Y-%m-%d}, so recoveries are no longer reported"
        )
    # Deaths close cases too, but they are a small share of what should close.
    for days in (len(closed), *_RECENT_DAYS):
        since, until = closed.index[-days - 1 :][[0, -1]]
        seen, due = (total[until] - total[since] for total in (closed, expected_closed))
        if due > 4 * _NOTICEABLE and seen < due / 5:
            return (
                f"Only {max(seen, 0):,.0f} cases closed from {since:%Y-%m-%d} to {until:%Y-%m-%d}, "
                f"where about {due:,.0f} were due, so recoveries are not being reported"
            )
    return None


def doubts(active: pd.Series) -> list[str]:
    found = [
        f"The {active[day]:,.0f} active cases on {day:%Y-%m-%d} look like an entry error. They are "
        f"used as they stand; --correct {day:%Y-%m-%d}={between:.0f} would replace them."
        for day, between in entry_errors(active).items()
    ]
    if len(batches := batch_closures(active)):
        found.append(
            f"Active cases fall by over 40% in a day on {', '.join(batches.strftime('%Y-%m-%d'))}, "
            "as when recoveries are reported in a batch. The reproduction number then turns "
            "negative. --active built avoids that."
        )
    return found
