"""A row of a replication's scorecard."""

import math
from decimal import Decimal
from typing import Any

VERDICTS = ("reproduced", "differs", "not comparable")


def score(
    quantity: str,
    published: float,
    reproduced: float,
    accepted: tuple[float, float],
    note: str,
    of_published: bool = False,
) -> dict[str, Any]:
    """Compare a figure with the range that counts as reproduced; `note` explains the range.

    With `of_published`, the range is our own band, and the paper's figure must lie in it.
    """
    low, high = accepted
    held = published if of_published else reproduced
    return {
        "quantity": quantity,
        "published": published,
        "reproduced": reproduced,
        "tolerance": f"[{low:.5g}, {high:.5g}]",
        "verdict": "reproduced" if low <= held <= high else "differs",
        "note": note,
    }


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
