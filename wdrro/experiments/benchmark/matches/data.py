"""Reading a till log, and ordering from features. Neither answer is a ``Result``."""

import warnings
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

import wdrro
from wdrro.experiments.benchmark import instances
from wdrro.experiments.benchmark.matches import Match
from wdrro.experiments.benchmark.sides import Contender
from wdrro.model.arrays import Array

_COST, _PRICE, _RADIUS = 3, 10, 2.0
_CHECKED_ROWS = 5


def till_log_beside_pandas(sales: int) -> Match:
    """pandas is told the layout, which our reader has to find. The daily sums must be equal."""
    # Only this row may load the reader: an experiment's cache does not notice changes to it.
    from wdrro.tables import read_history

    folder = TemporaryDirectory(prefix="wdrro-till-")  # It lasts as long as the two calls refer to it.
    Path(folder.name, "till.csv").write_text(instances.till_log(sales))

    def ours() -> pd.DataFrame:
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # what it assumed
            return read_history(Path(folder.name, "till.csv"), "demand", period="day")

    def theirs() -> pd.DataFrame:
        log = pd.read_csv(Path(folder.name, "till.csv"), parse_dates=["Time"])
        return log.groupby([log["Time"].dt.normalize(), "Item"])["Quantity"].sum().unstack(fill_value=0)

    def agree(history: pd.DataFrame, sums: pd.DataFrame) -> bool:
        same_labels = list(history.index) == list(sums.index) and sorted(history) == list(sums)
        return same_labels and np.array_equal(history[sums.columns], sums)

    return Match(Contender(ours), Contender(theirs), agree)


def regressor_beside_quantile_forest(count: int, rows: int) -> Match:
    """Only predicting is timed. The forests must be the same, and our orders those of their leaves."""
    from quantile_forest import RandomForestQuantileRegressor
    from sklearn.ensemble import RandomForestRegressor

    from wdrro.estimators import NewsvendorRegressor

    features, demand = instances.demand_with_features(count + rows)
    past, coming, demand = features[:count], features[count:], demand[:count]
    forest = {"n_estimators": 100, "min_samples_leaf": 5, "max_features": 0.4, "random_state": 0}
    ours = NewsvendorRegressor(_COST, _PRICE, radius=_RADIUS, neighbors=RandomForestRegressor(**forest))
    ours.fit(past, demand)
    theirs = RandomForestQuantileRegressor(**forest).fit(past, demand)

    def agree(orders: Array, quantiles: Array) -> bool:
        leaves, expected = theirs.apply(past), []
        for own_leaves in theirs.apply(coming[:_CHECKED_ROWS]):
            together = leaves == own_leaves
            ball = wdrro.WassersteinBall(demand, _RADIUS, weights=together @ (1 / together.sum(axis=0)))
            expected.append(wdrro.solve(wdrro.newsvendor(_COST, _PRICE), ball, tol=1e-8).decision[0])
        return orders.shape == quantiles.shape and np.allclose(orders[:_CHECKED_ROWS], expected, rtol=1e-4)

    return Match(
        Contender(lambda: ours.predict(coming)),
        Contender(lambda: theirs.predict(coming, quantiles=1 - _COST / _PRICE)),
        agree,
    )
