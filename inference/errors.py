"""The error that the engines raise."""


class NumericalError(RuntimeError):
    """A computation failed on valid input. The message says where, and what to try."""
