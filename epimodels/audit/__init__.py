"""Test policy estimators on epidemics whose truth is known (Bou Sleiman and Gauthier 2021)."""

from epimodels.audit.design import Design, preset
from epimodels.audit.estimators import Estimator
from epimodels.audit.fitting import run, simulate
from epimodels.audit.result import Audit
from epimodels.structural.fitting import fit_structural
from epimodels.structural.result import Structural

__all__ = [
    "Audit",
    "Design",
    "Estimator",
    "Structural",
    "fit_structural",
    "preset",
    "run",
    "simulate",
]
