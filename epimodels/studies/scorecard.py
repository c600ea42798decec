"""A row of a replication's scorecard."""

from typing import Any


def score(
    quantity: str, published: float, reproduced: float, accepted: tuple[float, float], note: str
) -> dict[str, Any]:
    """Compare a figure with the range that counts as reproduced; `note` explains the range."""
    low, high = accepted
    return {
        "quantity": quantity,
        "published": published,
        "reproduced": reproduced,
        "tolerance": f"[{low:.5g}, {high:.5g}]",
        "verdict": "reproduced" if low <= reproduced <= high else "differs",
        "note": note,
    }
