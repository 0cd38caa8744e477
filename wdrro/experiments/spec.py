"""What an experiment declares: its settings, its cells and its tables.

The experiment ``name`` is ``EXPERIMENT`` in ``wdrro/experiments/name.py``, with the paper's values of its
settings in ``configs/experiment/name.yaml``.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import MISSING, Field, dataclass, field, fields
from typing import Any, ClassVar, Literal, TypeAlias

import pandas as pd

from wdrro.model.errors import InputError

Rows: TypeAlias = Sequence[Mapping[str, Any]] | pd.DataFrame
Tables = Mapping[str, Rows]
# The settings that each data file gave, by request. It spares a command's jobs from opening the files again.
FilesRead = dict[str, dict[str, Any]]


def setting(
    description: str,
    *,
    minimum: float | None = None,
    above: float | None = None,
    maximum: float | None = None,
    below: float | None = None,
    choices: Sequence[Any] | None = None,
    length: int | None = None,
    allow_empty: bool = False,
    allow_infinite: bool = False,
    default: Any = MISSING,
) -> Any:
    """Declare a field of a config dataclass. In a list, the limits and choices apply to each entry.

    A rule that ties several fields together goes in ``__post_init__`` and raises ``InputError``.

    A ``default`` is for a setting that is added to a released experiment. At that value the setting is not
    stored and not part of a folder's name, so older configs and results stay as they are.
    """
    return field(default=default, metadata=locals())


@dataclass(frozen=True, kw_only=True)
class FileSettings:
    """The base of a config whose sample may come from a file of the user's.

    The runner reads the file into ``sample``, with a row for each period and a column for each item.
    """

    holds: ClassVar[str] = "returns"  # or "demand"

    data_file: str | None = setting("A file that takes the place of the drawn samples.", default=None)
    data_options: dict[str, Any] | None = setting("Arguments of `read_history` for that file.", default=None)
    sample: pd.DataFrame | None = field(default=None, compare=False, metadata={"loaded": True})

    def __post_init__(self) -> None:
        if self.data_options and self.data_file is None:
            raise InputError("experiment.data_options needs experiment.data_file")


def setting_fields(config: Any) -> list[Field[Any]]:
    """Return the fields of a config dataclass that the user sets."""
    return [entry for entry in fields(config) if not entry.metadata.get("loaded")]


def setting_defaults(config: Any) -> dict[str, Any]:
    """Return the ``default`` of each setting that has one."""
    defaults = {entry.name: entry.metadata.get("default", MISSING) for entry in fields(config)}
    return {name: default for name, default in defaults.items() if default is not MISSING}


@dataclass(frozen=True)
class Column:
    """A result column, and how ``make check`` compares it. Use the functions below to make one."""

    description: str
    kind: Literal["key", "value", "tied", "unchecked"]
    rtol: float = 0.0
    atol: float = 0.0


def key(description: str) -> Column:
    """A column that identifies the row. Together, the keys of a table are unique."""
    return Column(description, "key")


def value(description: str, *, rtol: float = 1e-6, atol: float = 1e-9) -> Column:
    """A result. Numbers must agree within ``atol + rtol * |stored|``, and anything else exactly."""
    return Column(description, "value", rtol, atol)


def tied(description: str, *, rtol: float = 1e-6, atol: float = 1e-9) -> Column:
    """One of several optima, or a number that depends on which. A difference is noted but does not fail.

    The table should also hold the objective as a ``value``: that shows the other point to be as good.
    """
    return Column(description, "tied", rtol, atol)


def unchecked(description: str) -> Column:
    """A time, a memory size, or anything else that depends on the machine or the clock."""
    return Column(description, "unchecked")


@dataclass(frozen=True)
class Table:
    """One CSV file. ``checked=False`` is for a table whose very rows depend on the clock or on a tie."""

    description: str
    columns: Mapping[str, Column]
    checked: bool = True

    @property
    def keys(self) -> list[str]:
        return [name for name, column in self.columns.items() if column.kind == "key"]


@dataclass(frozen=True)
class Cell:
    """An independent piece of work: ``function(config, **arguments)`` returns rows by table name.

    ``function`` is defined at the top level of a module and seeds its own randomness; ``arguments`` are
    plain numbers, strings or lists. ``cost`` is a rough guess of its CPU seconds, which orders the queue and
    weights the progress bar. A ``timed`` cell reads the wall clock, so it runs last and alone; a cell that
    counts CPU seconds can share the machine, and should not be ``timed``.
    """

    function: Callable[..., Tables]
    arguments: Mapping[str, Any] = field(default_factory=dict)
    timed: bool = False
    cost: float = 1.0

    @property
    def name(self) -> str:
        arguments = ", ".join(f"{name}={given}" for name, given in self.arguments.items())
        return f"{self.function.__name__}({arguments})"


@dataclass(frozen=True)
class Experiment:
    """An experiment. Each table holds the rows of all cells, in the order of the cells.

    ``config`` is a dataclass of ``setting`` fields, and ``smoke`` the values that shrink it to toy size.
    ``summarize(config, tables)`` may derive further tables from the finished ones. ``experiment=all``
    leaves out an experiment with ``in_all=False``. Experiments of lower ``order`` are computed and drawn
    first: the paper's take the number of their first figure, which puts them before the extras.
    ``compiled`` says that its cells use the exact search, which one worker then compiles for all.
    """

    description: str
    config: type
    smoke: Mapping[str, Any]
    cells: Callable[[Any], Iterable[Cell]]
    tables: Mapping[str, Table]
    summarize: Callable[[Any, Mapping[str, pd.DataFrame]], Tables] | None = None
    in_all: bool = True
    order: int = 100
    compiled: bool = False
