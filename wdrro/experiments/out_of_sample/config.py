"""The settings of the experiment."""

from dataclasses import dataclass

from wdrro.experiments.spec import setting
from wdrro.model.errors import InputError

ITEMS = ("calamari", "fish", "shrimp", "chicken", "koefte", "lamb", "steak")


@dataclass(frozen=True)
class Config:
    price: float = setting("Selling price of every item.", above=0)
    costs: list[float] = setting("Unit costs, one per margin.", above=0)
    windows: list[int] = setting("Numbers of days to train on.", minimum=2, maximum=365)
    radii: list[float] = setting("Radii, in standard deviations of the training window.", above=0)
    p: float = setting("Wasserstein order.", minimum=1)
    items: list[str] = setting("Columns of the restaurant data.", choices=ITEMS)
    skip_closed_days: bool = setting("Leave out the days on which the restaurant was shut.")
    horizon: int = setting("Days for which an order stands and is scored.", minimum=1, maximum=90)
    max_periods: int | None = setting("Score only this many periods, from the start.", minimum=2)
    histories: list[int] = setting(
        "Days of training for the orders with context, which need the extra `sklearn`; `[]` skips them.",
        minimum=14,
        maximum=365,
        allow_empty=True,
    )
    refit: int = setting("Days between fits of the orders with context.", minimum=1)
    trees: int = setting("Trees in the forest.", minimum=1)
    leaf_size: int = setting("Fewest days in a leaf of the forest.", minimum=1)
    mean: float = setting("Mean of the synthetic training demand.", above=0)
    std: float = setting("Standard deviation of the synthetic demand.", above=0)
    shifts: list[float] = setting("Moves of the true mean after training, in standard deviations.")
    repeats: int = setting("Synthetic training sets.", minimum=2)
    plotted_radius: float = setting("The radius that the figure on shifts shows.", above=0)
    tail: float = setting("Share of worst periods whose mean is the tail regret.", above=0, maximum=1)
    confidence: float = setting("Level of the intervals.", above=0, below=1)
    block_length: int = setting("Consecutive periods that the bootstrap keeps together.", minimum=1)
    resamples: int = setting("Bootstrap resamples.", minimum=10)
    seed: int = setting("Seed of the synthetic demand, the forest and the bootstrap.", minimum=0)

    def __post_init__(self) -> None:
        if max(self.costs) >= self.price:
            raise InputError(f"experiment.costs must lie below the price, {self.price:g}")
        if self.plotted_radius not in self.radii:
            raise InputError(f"experiment.plotted_radius must be one of the radii, {self.radii}")
