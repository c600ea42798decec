"""A row of a replication's scorecard."""

import math
from decimal import Decimal
from typing import Any

VERDICTS = ("reproduced", "consistent", "differs", "not comparable")
_CLOSE = 0.2  # of the published figure


def score(
    quantity: str,
    published: float,
    reproduced: float,
    accepted: tuple[float, float],
    note: str,
    of_published: bool = False,
) -> dict[str, Any]:
    """Compare a figure with the range that counts as reproduced; `note` explains the range.

    With `of_published`, the range is our own band, and the paper's figure must lie in it. Such a
    band can be of any width, so `if_close` applies.
    """
    low, high = accepted
    held = published if of_published else reproduced
    row = {
        "quantity": quantity,
        "published": published,
        "reproduced": reproduced,
        "tolerance": f"[{low:.5g}, {high:.5g}]",
        "verdict": "reproduced" if low <= held <= high else "differs",
        "note": note,
    }
    return if_close(row) if of_published else row


def if_close(row: dict[str, Any]) -> dict[str, Any]:
    """Call a figure no more than consistent if only the width of its range lets it pass.

    That is so if it is over a fifth from the paper's, or if the paper gives a direction alone.
    """
    gap = abs(row["reproduced"] - row["published"])
    if row["verdict"] != "reproduced" or gap <= _CLOSE * abs(row["published"]):
        return row
    note = f"{row['note']} Consistent, but too imprecise to confirm."
    return row | {"verdict": "consistent", "note": note}


def to_rounding(quantity: str, printed: str, reproduced: float, note: str) -> dict[str, Any]:
    """Accept what would be printed as the paper prints it."""
    value, half = float(printed), 10.0 ** int(Decimal(printed).as_tuple().exponent) / 2
    return score(quantity, value, reproduced, (value - half, value + half), note)


def not_comparable(row: dict[str, Any], reason: str) -> dict[str, Any]:
    return row | {"tolerance": "", "verdict": "not comparable", "note": reason}


def unscored(quantity: str, ours: float | None, reason: str) -> dict[str, Any]:
    """Return a row for a figure that the paper does not give."""
    row = score(quantity, math.nan, math.nan, (0, 0), "") | {"reproduced": ours}
    return not_comparable(row, reason)
