"""Particle filters and smoothers for any state-space model."""

from inference.particle.filter import FilterResult, particle_filter, predict_one_step
from inference.particle.guide import build_guide
from inference.particle.mode import maximise
from inference.particle.smoother import Smoothed, particle_smoother, refine_reference

__all__ = [
    "FilterResult",
    "Smoothed",
    "build_guide",
    "maximise",
    "particle_filter",
    "particle_smoother",
    "predict_one_step",
    "refine_reference",
]
