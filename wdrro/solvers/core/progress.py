"""A line on the terminal that shows the gap closing, for solves that take a while."""

from types import TracebackType

from tqdm import tqdm


class Progress:
    """With ``show=None`` the line appears after two seconds, and only if standard error is a terminal."""

    def __init__(self, loss_unit: float, show: bool | None, name: str = "regret") -> None:
        self._loss_unit, self._name = loss_unit, name
        self._line = tqdm(
            bar_format="{desc} after {n} steps, {elapsed}",
            desc=f"{name} not yet bounded",
            delay=0 if show else 2,
            disable=None if show is None else not show,
            leave=bool(show),
            miniters=1,
        )

    def report(self, lower: float, upper: float) -> None:
        if not self._line.disable:
            lower = max(lower, 0.0) if self._name == "regret" else lower
            low, high = self._loss_unit * lower, self._loss_unit * upper
            self._line.set_description_str(
                f"{self._name} in [{low:.6g}, {high:.6g}], gap {high - low:.2g}", False
            )
            self._line.update()

    def __enter__(self) -> "Progress":
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        self._line.close()
