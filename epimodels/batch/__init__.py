"""Run one command for many regions or settings, on this machine or on a Dask cluster."""

from epimodels.batch.comparison import Comparison
from epimodels.batch.running import run

__all__ = ["Comparison", "run"]
