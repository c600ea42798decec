"""The command still imports this name from here."""

from epimodels.lockdown.observations import SERIES  # noqa: F401
