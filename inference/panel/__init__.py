"""Treatment effects in panels. Arrays are (unit, period), with NaN where an outcome is missing."""
