"""The flags of ``wdrro newsvendor`` and ``wdrro portfolio``. Only the standard library is imported."""

import argparse
import math
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, NoReturn

from wdrro import __version__
from wdrro.cli.reading import KeepLast, add_file_flags
from wdrro.model.errors import InputError

PLOT_FORMATS = ("png", "pdf", "svg")
DEFAULT_SECONDS = 120.0

_NEWSVENDOR = """\
Order quantities from a history of demand, with one row per period and one column per item.
ERM does best on the history, DRO has the best worst case, and DRRO has the least worst-case regret."""
_NEWSVENDOR_EXAMPLES = """\
examples:
  wdrro newsvendor sales.csv --column steak --cost 4 --price 10 --radius 2
  wdrro newsvendor sales.xlsx --cost 4 --price 10 --radius auto --by weekday --plot orders.png
  wdrro newsvendor sales.csv --items prices.csv --budget 450 --integer --radius 2 --format csv"""
_PORTFOLIO = """\
Mean-CVaR weights from a history of returns or prices, with one row per period and one column
per asset. ERM does best on the history, DRO has the best worst case, and DRRO seeks the least regret."""
_PORTFOLIO_EXAMPLES = """\
examples:
  wdrro portfolio returns.csv --radius 0.01
  wdrro portfolio returns.csv --radius 0.01 --max-weight 0.25 --nested
  wdrro portfolio returns.csv --radius 0.01 --min-weight -0.2 --max-weight 0.6
  wdrro portfolio prices.xlsx --prices --fully-invested --radius auto --time-limit 300"""


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        # An abbreviation that works today would break when a flag is added.
        super().__init__(allow_abbrev=False, formatter_class=argparse.RawDescriptionHelpFormatter, **settings)
        self.register("action", None, KeepLast)
        # argparse would take -1e-2 and -inf for flags, and has no public setting for that.
        self._negative_number_matcher = re.compile(r"-\.?\d|-inf")

    def parse_args(self, *given: Any, **named: Any) -> Any:
        arguments = super().parse_args(*given, **named)
        if arguments.command == "newsvendor" and (mistake := _mistake_in_prices(arguments)):
            raise InputError(f"{mistake} (see wdrro newsvendor --help)")
        # Without shorts no weight exceeds 1, so a larger cap was meant in percent.
        cap = getattr(arguments, "max_weight", None)
        if cap is not None and (cap <= 0 or (cap > 1 and arguments.min_weight >= 0)):
            self.error("--max-weight must be above 0, and at most 1 without shorts (0.25 means 25%)")
        return arguments

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see {self.prog} --help)")


def build_parser() -> argparse.ArgumentParser:
    """Return the parser of the whole command."""
    parser = _Parser(
        prog="wdrro",
        description="Wasserstein distributionally robust regret optimization.",
        epilog="example:\n  wdrro newsvendor sales.csv --column steak --cost 4 --price 10 --radius 2",
    )
    parser.add_argument("--version", action="version", version=f"wdrro {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    _add_newsvendor(
        commands.add_parser(
            "newsvendor",
            help="order quantities from a file of demand",
            usage="%(prog)s FILE... (--cost C --price S | --items FILE) --radius R [options]",
            description=_NEWSVENDOR,
            epilog=_NEWSVENDOR_EXAMPLES,
        )
    )
    _add_portfolio(
        commands.add_parser(
            "portfolio",
            help="portfolio weights from a file of returns or prices",
            usage="%(prog)s FILE... --radius R [--prices] [options]",
            description=_PORTFOLIO,
            epilog=_PORTFOLIO_EXAMPLES,
        )
    )
    commands.add_parser("run", help="compute experiments of the paper")
    commands.add_parser("plot", help="draw their figures from stored results")
    return parser


def _add_newsvendor(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("prices and caps, the same for every item").add_argument
    amount = _number(minimum=0)
    add("--cost", type=amount, metavar="C", help="what a unit costs to order")
    add("--price", type=amount, metavar="S", help="what a unit sells for")
    add("--salvage", type=_number(), default=0.0, metavar="V", help="what a leftover fetches (default 0)")
    add(
        "--shortage-penalty",
        type=amount,
        default=0.0,
        metavar="K",
        help="extra loss a unit short (default 0)",
    )
    cap = _number(minimum=0, allow_infinite=True)
    add("--max-order", type=cap, default=math.inf, metavar="Q", help="the largest possible order")
    add("--max-demand", type=cap, default=math.inf, metavar="D", help="the largest possible demand")

    add = parser.add_argument_group("the order").add_argument
    add(
        "--items",
        metavar="FILE",
        help="a table of each item's own prices: item, cost, price, and optionally salvage, "
        "shortage_penalty, max_order, usage",
    )
    add(
        "--budget",
        type=amount,
        metavar="B",
        help="the most that a period's order may cost, or may take in units of 'usage'",
    )
    add("--integer", action="store_true", help="order whole units")
    add(
        "--by",
        type=_name,
        metavar="{weekday,COLUMN}",
        help="an order for each weekday, or for each value in a column",
    )
    _add_ball(parser, unit="in units of demand", order=2)
    _add_output(parser)
    add_file_flags(parser, demand=True)


def _mistake_in_prices(arguments: argparse.Namespace) -> str | None:
    flags = {"--cost": arguments.cost, "--price": arguments.price}
    given = [flag for flag, value in flags.items() if value is not None]
    if arguments.items is None:
        missing = ", ".join(flag for flag in flags if flag not in given)
        return f"the following arguments are required: {missing}; or else --items FILE" if missing else None
    if arguments.items == "-" and "-" in arguments.files:
        return "standard input can hold the demand or --items, but not both"
    return f"--items gives each item its cost and price, so omit {' and '.join(given)}" if given else None


def _add_portfolio(parser: argparse.ArgumentParser) -> None:
    forms = parser.add_argument_group("what the file holds (default: returns, such as 0.015 or 1.5%)")
    form = forms.add_mutually_exclusive_group()
    for name, meaning in {
        "prices": "prices, adjusted for splits and dividends",
        "percent": "returns in percent without the sign, such as 1.5",
        "returns": "returns, even if they look like prices",
    }.items():
        form.add_argument(f"--{name}", dest="form", action="store_const", const=name, help=meaning)

    model = parser.add_argument_group("the loss: minus the mean return, plus risk aversion times the CVaR")
    add = model.add_argument
    add("--alpha", type=_number(), default=0.8, metavar="A", help="CVaR level (default 0.8: the worst 20%%)")
    add("--risk-aversion", type=_number(minimum=0), default=0.1, metavar="W", help="(default 0.1)")
    add("--max-weight", type=_number(), metavar="M", help="the largest share of one asset, such as 0.25")
    floor = _number(allow_infinite=True)
    add("--min-weight", type=floor, default=0.0, metavar="W", help="the least; below 0 is short (default 0)")
    add(
        "--nested",
        action="store_true",
        help="minimize and report the regret in mean-CVaR itself (default: the paper's, which also charges "
        "for fixing the CVaR's threshold in advance)",
    )
    add = model.add_mutually_exclusive_group().add_argument
    add(
        "--riskless-return", type=_number(minimum=-1), default=0.0, metavar="F", help="per period (default 0)"
    )
    add("--fully-invested", action="store_true", help="hold no cash")

    add = _add_ball(parser, unit="as a return per period", order=1).add_argument
    norm = _number(minimum=1, allow_infinite=True)
    add("--norm", type=norm, default=1.0, metavar="Q", help="ground norm, at least 1 or inf (default 1)")
    add = parser.add_argument_group("effort").add_argument
    seconds = _number(minimum=0, allow_infinite=True)
    add(
        "--time-limit",
        type=seconds,
        metavar="SECONDS",
        help="for the whole command, which searches until the bounds meet or the time is up "
        f"(default: a fixed amount of work, for at most {DEFAULT_SECONDS:g})",
    )
    add("--tol", type=_number(minimum=1e-9), default=0.01, metavar="GAP", help="relative gap (default 0.01)")
    _add_output(parser)
    add_file_flags(parser, demand=False)


def _add_ball(parser: argparse.ArgumentParser, *, unit: str, order: float) -> Any:
    group = parser.add_argument_group("how far the future may be from the history")
    add = group.add_argument
    add(
        "--radius",
        type=_radius,
        required=True,
        metavar="R",
        help=f"{unit}, or 'auto' to choose by validation",
    )
    add("--p", type=_number(minimum=1), default=float(order), help=f"Wasserstein order (default {order})")
    return group


def _add_output(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("output").add_argument
    add("--format", choices=("table", "csv"), default="table", help="of standard output (default table)")
    add("--plot", type=_plot_path, metavar="FILE", help="draw the decision and its regret (png, pdf, svg)")


def _number(minimum: float = -math.inf, *, allow_infinite: bool = False) -> Callable[[str], float]:
    def convert(text: str) -> float:
        try:
            number = float(text)
        except ValueError:
            raise argparse.ArgumentTypeError(f"{text!r} is not a number such as 2 or 0.5") from None
        if math.isnan(number) or (math.isinf(number) and not allow_infinite):
            raise argparse.ArgumentTypeError(f"must be a finite number, got {text}")
        if number < minimum:
            rule = "not be negative" if minimum == 0 else f"be at least {minimum:g}"
            raise argparse.ArgumentTypeError(f"must {rule}, got {text}")
        return number

    return convert


def _radius(text: str) -> float | None:
    """Return the radius, or None for ``auto``."""
    return None if text.casefold() == "auto" else _number(minimum=0)(text)


def _name(text: str) -> str:
    if not text.strip():
        raise argparse.ArgumentTypeError("must be 'weekday' or the name of a column")
    return text


def _plot_path(text: str) -> Path:
    path = Path(text)
    if path.suffix[1:].lower() not in PLOT_FORMATS:
        raise argparse.ArgumentTypeError(f"{text!r} must end in .png, .pdf or .svg")
    if not path.parent.is_dir():
        raise argparse.ArgumentTypeError(f"the folder {str(path.parent)!r} does not exist")
    if path.is_dir():
        raise argparse.ArgumentTypeError(f"{text!r} is a folder")
    return path
