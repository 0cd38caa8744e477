"""The errors that wdrro raises. Each message names the cause and what to do."""


class WdrroError(Exception):
    """Base class of every error that wdrro raises.

    Examples
    --------
    >>> import wdrro
    >>> try:
    ...     wdrro.WassersteinBall([], radius=1)
    ... except wdrro.WdrroError as error:
    ...     print(error)
    samples is empty
    """


class InputError(WdrroError, ValueError):
    """An argument, a file or a combination of options cannot work.

    Examples
    --------
    >>> import wdrro
    >>> wdrro.WassersteinBall([1, 2], radius=-1)
    Traceback (most recent call last):
    wdrro.model.errors.InputError: radius must be at least 0, got -1
    """


class InfeasibleError(WdrroError):
    """No decision satisfies the constraints.

    Examples
    --------
    >>> import wdrro
    >>> problem = wdrro.Problem([1], [1], [0], decisions=wdrro.Polyhedron([[1], [-1]], [0, -1]))
    >>> wdrro.solve(problem, wdrro.WassersteinBall([1], 1), criterion="expected")
    Traceback (most recent call last):
    wdrro.model.errors.InfeasibleError: the decision set is empty; relax its constraints
    """


class UnboundedError(WdrroError):
    """The criterion is infinite, or has no finite minimizer.

    Examples
    --------
    >>> import wdrro
    >>> wdrro.solve(wdrro.Problem([1], [1], [0]), wdrro.WassersteinBall([1], 1), criterion="expected")
    Traceback (most recent call last):
    wdrro.model.errors.UnboundedError: the loss can be lowered without limit; bound the decisions
    """


class NumericalError(WdrroError):
    """A solver failed, or its bounds contradict each other. Another ``solver`` or ``method`` may work.

    Examples
    --------
    >>> import wdrro
    >>> issubclass(wdrro.NumericalError, wdrro.WdrroError)
    True
    """


class SolverUnavailableError(WdrroError):
    """The requested solver is not installed, or its licence refuses a model of this size.

    Examples
    --------
    >>> import wdrro
    >>> ball = wdrro.WassersteinBall([18, 22], radius=1)
    >>> wdrro.solve(wdrro.newsvendor(4, 10), ball, method="relaxation", solver="abacus")
    Traceback (most recent call last):
    wdrro.model.errors.SolverUnavailableError: solver 'abacus' is not installed...
    """


class VerificationError(WdrroError):
    """A result's bounds are false, or could not be proved. The message says which.

    Examples
    --------
    >>> import wdrro
    >>> problem, ball = wdrro.newsvendor(4, 10), wdrro.WassersteinBall([18, 22], radius=2)
    >>> wdrro.verify(problem, ball.with_radius(1), wdrro.solve(problem, ball))
    Traceback (most recent call last):
    wdrro.model.errors.VerificationError: worst case 0 lies outside the ball...
    """
