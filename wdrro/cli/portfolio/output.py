"""The portfolios as CSV, or as a table whose footer claims only what its printed bounds show."""

from argparse import Namespace
from collections.abc import Iterator
from decimal import Decimal

from wdrro.cli.common import OWN_BALLS
from wdrro.cli.console import decimals_for, outward, print_csv, print_table
from wdrro.cli.portfolio.study import Portfolio

Bounds = dict[str, tuple[Decimal, Decimal]]  # by policy, in percent, as printed

_WHOLE_PORTFOLIO = ("expected_return", "cvar", "regret_lower", "regret_upper", "status")
_FEWEST_DECIMALS, _MOST_DECIMALS = 4, 12


def print_holdings(assets: list[str], portfolios: dict[str, Portfolio]) -> None:
    """Print one row of CSV for each policy and asset."""
    print_csv(
        [
            {"asset": asset, "policy": policy, "radius": held.radius, "weight": weight}
            | {name: getattr(held, name) for name in _WHOLE_PORTFOLIO}
            for policy, held in portfolios.items()
            for asset, weight in zip(assets, held.weights, strict=True)
        ]
    )


def print_portfolios(
    assets: list[str], portfolios: dict[str, Portfolio], periods: int, arguments: Namespace
) -> None:
    """Print one column for each policy."""
    held, tol = list(portfolios.values()), Decimal(repr(arguments.tol))
    bounds = _printed_bounds(portfolios, tol)
    rows = [["asset", *portfolios]]
    rows += [[asset, *(f"{each.weights[at]:.1%}" for each in held)] for at, asset in enumerate(assets)]
    rows += [
        [""] * (len(held) + 1),
        ["radius", *(f"{each.radius:.4g}" for each in held)],
        ["mean return", *(f"{each.expected_return:z.3%}" for each in held)],
        ["CVaR", *(f"{each.cvar:z.3%}" for each in held)],
        ["regret at least", *(f"{lower:f}%" for lower, _ in bounds.values())],
        [
            "regret at most",
            *(f"{upper:f}%" if upper.is_finite() else "unknown" for _, upper in bounds.values()),
        ],
        ["status", *(each.status for each in held)],
    ]
    footer = [
        f"Mean return and CVaR (mean loss in the worst {100 * (1 - arguments.alpha):g}%) are per period, "
        f"over {periods} periods.",
        *_meaning(arguments),
        *_on_the_status(portfolios, bounds, tol),
        *_comparison(portfolios, bounds),
    ]
    print_table(rows, text_columns=1, footer=footer)


def _printed_bounds(portfolios: dict[str, Portfolio], tol: Decimal) -> Bounds:
    """Round outwards, with enough decimals that bounds which meet are seen to."""

    def rounded(decimals: int) -> Bounds:
        return {
            policy: outward(100 * held.regret_lower, 100 * held.regret_upper, decimals)
            for policy, held in portfolios.items()
        }

    finest = rounded(_MOST_DECIMALS)
    meeting = [
        policy for policy in finest if portfolios[policy].status == "optimal" and _meet(*finest[policy], tol)
    ]
    fewest = max(
        _FEWEST_DECIMALS, decimals_for([float(lower) for lower, _ in finest.values() if lower > 1e-7])
    )
    tried = (rounded(decimals) for decimals in range(fewest, _MOST_DECIMALS))
    return next(
        (bounds for bounds in tried if all(_meet(*bounds[policy], tol) for policy in meeting)), finest
    )


def _meet(lower: Decimal, upper: Decimal, tol: Decimal) -> bool:
    return upper.is_finite() and upper - lower <= tol * upper


def _meaning(arguments: Namespace) -> list[str]:
    gain = (
        f"the most that knowing the true distribution could add to mean - {arguments.risk_aversion:g} x CVaR"
    )
    if arguments.nested:
        return [f"Nested regret: {gain}."]
    return [
        f"Regret: {gain},",
        "plus the cost of fixing the CVaR's threshold in advance, as in the paper; --nested leaves that out.",
    ]


def _on_the_status(portfolios: dict[str, Portfolio], bounds: Bounds, tol: Decimal) -> Iterator[str]:
    optimal = [bounds[policy] for policy, held in portfolios.items() if held.status == "optimal"]
    if not optimal:
        yield "It lies between the bounds shown."
    else:
        # Next to a regret of zero, no relative gap can be had.
        gaps = [upper - lower for lower, upper in optimal if not _meet(lower, upper, tol)]
        near_zero = f", or {max(gaps):f} percentage points" if gaps else ""
        yield (
            "It lies between the bounds shown; "
            f"'optimal' means that they meet within {float(tol) * 100:g}%{near_zero}."
        )
    if portfolios["DRRO"].status != "optimal":
        least = bounds["DRRO"][0]
        found = max(Decimal(100 * portfolios["DRRO"].regret_found).quantize(least), least)
        yield f"DRRO is the best portfolio found. The worst regret found for it, {found:f}%, is no bound."
        yield f"Proved: its 'regret at most', and that none has a regret below {least:f}% at its radius."


def _comparison(portfolios: dict[str, Portfolio], bounds: Bounds) -> Iterator[str]:
    rivals = [policy for policy in ("ERM", "DRO") if portfolios[policy].radius == portfolios["DRRO"].radius]
    beaten = [policy for policy in rivals if bounds["DRRO"][1] < bounds[policy][0]]
    undecided = [policy for policy in rivals if policy not in beaten]
    if beaten:
        rest = f", but not that it has less than {undecided[0]}" if undecided else ""
        yield f"The bounds show that DRRO has less regret than {' and '.join(beaten)}{rest}."
    elif undecided:
        yield f"The bounds do not show that DRRO has less regret than {' or '.join(undecided)}."
    if len(rivals) < 2:
        yield OWN_BALLS
