"""Reading users' and publishers' files."""

from epimodels.data.table import read_table

__all__ = ["read_table"]
