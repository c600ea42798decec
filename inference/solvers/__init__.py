"""Solvers that run inside compiled code: Newton, least squares and descent."""
