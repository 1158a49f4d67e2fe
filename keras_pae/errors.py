"""The errors that a user can mend. The command line prints them without a traceback."""


class InputError(ValueError):
    """Data, a file or a setting that cannot be used. The message names the cause."""


class DivergenceError(ArithmeticError):
    """A training run or a simulation that left the finite numbers."""
