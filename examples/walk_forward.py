"""Walk forward through monthly stock returns with ERM, DRO, DRRO, nested DRRO and equal weights.

Each year's portfolio is fitted on the five years before it. Needs the extra: pip install 'wdrro[skfolio]'
"""

import argparse

import numpy as np
import pandas as pd

from wdrro.estimators import RegretMeanCVaR  # first, since it names the extra if skfolio is missing

# isort: split
from skfolio.datasets import load_sp500_dataset
from skfolio.model_selection import WalkForward, cross_val_predict
from skfolio.optimization import EqualWeighted

ALPHA, RISK_AVERSION = 0.8, 1.0
TRAINING, HOLDING = 60, 12  # months
CRITERIA = {"ERM": "expected", "DRO": "worst_case", "DRRO": "regret", "nested DRRO": "nested_regret"}


def mean_cvar_loss(returns: np.ndarray) -> float:
    """Return the loss that the policies minimize, on realized returns."""
    losses = -returns.ravel()
    threshold = np.quantile(losses, ALPHA, method="inverted_cdf")
    cvar = threshold + np.maximum(losses - threshold, 0).mean() / (1 - ALPHA)
    return float(losses.mean() + RISK_AVERSION * cvar)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--assets", type=int, default=5, choices=range(2, 21), metavar="N", help="2 to 20")
    parser.add_argument("--radius", type=float, default=0.01, help="a monthly return (default 0.01)")
    parser.add_argument("--quick", action="store_true", help="two assets and the last three years")
    arguments = parser.parse_args()

    # The columns are in alphabetical order, so the first few are not picked for their returns.
    prices = load_sp500_dataset().iloc[:, : 2 if arguments.quick else arguments.assets]
    returns = prices.resample("ME").last().pct_change().dropna()
    if arguments.quick:
        returns = returns[-(TRAINING + 3 * HOLDING) :]

    models = {"equal weights": EqualWeighted()} | {
        name: RegretMeanCVaR(
            alpha=ALPHA, risk_aversion=RISK_AVERSION, criterion=criterion, radius=arguments.radius
        )
        for name, criterion in CRITERIA.items()
    }
    walk = WalkForward(train_size=TRAINING, test_size=HOLDING)
    held = {name: cross_val_predict(model, returns, cv=walk) for name, model in models.items()}
    by_year = {name: portfolios.returns.reshape(-1, HOLDING) for name, portfolios in held.items()}

    # The bootstrap draws whole years, and the same ones for every policy.
    years = len(by_year["ERM"])
    draws = np.random.default_rng(0).integers(years, size=(1000, years))
    losses = {name: np.array([mean_cvar_loss(own[draw]) for draw in draws]) for name, own in by_year.items()}
    rows = {}
    for name, own in by_year.items():
        low, high = np.quantile(losses[name] - losses["ERM"], [0.025, 0.975])
        excess = mean_cvar_loss(own) - mean_cvar_loss(by_year["ERM"])
        rows[name] = {
            "mean return": f"{own.mean():.2%}",
            "loss": f"{mean_cvar_loss(own):.2%}",
            "less ERM's [95% interval]": "" if name == "ERM" else f"{excess:+.2%} [{low:+.2%}, {high:+.2%}]",
            "largest weight": f"{np.mean([portfolio.weights.max() for portfolio in held[name]]):.0%}",
        }
    print(f"{', '.join(returns.columns)}: {years} years out of sample, per month")
    print(pd.DataFrame(rows).T.to_string())


if __name__ == "__main__":
    main()
