"""``wdrro portfolio``: ERM, DRO and DRRO weights, with bounds on their regret."""

from argparse import Namespace

from wdrro.cli.common import announce
from wdrro.cli.console import notice
from wdrro.cli.portfolio.output import print_holdings, print_portfolios
from wdrro.cli.portfolio.study import Study
from wdrro.cli.reading import read_returns
from wdrro.model.errors import InputError

MAX_ASSETS = 200
MAX_RETURNS = 500_000


def run(arguments: Namespace) -> None:
    """Print the portfolios, and draw them if asked."""
    history = read_returns(arguments)
    count, cap = len(history.names), arguments.max_weight or 1.0
    if count > MAX_ASSETS or history.values.size > MAX_RETURNS:
        raise InputError(
            f"{count:,} assets over {len(history.values):,} periods are past the limit of "
            f"{MAX_ASSETS} assets and {MAX_RETURNS:,} returns in all; choose assets with --column"
        )
    if arguments.fully_invested and count * cap < 1 - 1e-12:
        raise InputError(
            f"with --max-weight {cap:g}, {count} asset(s) hold at most {count * cap * 100:g}% of the wealth; "
            f"raise it to at least 1/{count}, or omit --fully-invested"
        )
    study = Study(history.values, arguments)
    announce(history, arguments)
    assets = [*history.names, "(cash)" if "cash" in map(str.casefold, history.names) else "cash"]

    radii = study.radii()
    portfolios = study.final_portfolios(radii)
    if any(portfolio.status == "time_limit" for portfolio in portfolios.values()):
        notice(
            "the time limit stopped the search; the bounds hold, "
            "but a larger --time-limit may narrow them and improve the DRRO weights"
        )
    elif arguments.time_limit is None and any(each.status == "bounded" for each in portfolios.values()):
        notice("some bounds on the regret are still apart; give a --time-limit to search on for that long")
    if abs(portfolios["ERM"].weights[:-1]).sum() < 0.001 * min(cap, 1):
        notice("on this history no portfolio beats cash; try a lower --risk-aversion, or --fully-invested")
    if arguments.format == "csv":
        print_holdings(assets, portfolios)
    else:
        print_portfolios(assets, portfolios, len(history.values), arguments)
    if arguments.plot:
        from wdrro.cli.portfolio.plot import draw

        draw(study, assets, radii, portfolios)
