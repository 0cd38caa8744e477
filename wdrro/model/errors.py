"""The errors that wdrro raises. Each message names the cause and what to do."""


class WdrroError(Exception):
    """Base class of every error that wdrro raises."""


class InputError(WdrroError, ValueError):
    """An argument, a file or a combination of options cannot work."""


class InfeasibleError(WdrroError):
    """No decision satisfies the constraints."""


class UnboundedError(WdrroError):
    """The criterion is infinite, or has no finite minimizer."""


class NumericalError(WdrroError):
    """A solver failed or could not reach its accuracy."""


class SolverUnavailableError(WdrroError):
    """The requested solver is not installed, or its licence refuses a model of this size."""


class VerificationError(WdrroError):
    """A result's worst cases do not support its bounds."""
