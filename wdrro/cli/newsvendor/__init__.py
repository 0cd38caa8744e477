"""``wdrro newsvendor``: ERM, DRO and DRRO orders for each item, and for each group of periods."""

from argparse import Namespace
from dataclasses import replace

from wdrro.cli.common import OWN_BALLS, announce
from wdrro.cli.console import notice
from wdrro.cli.newsvendor import grouping, output
from wdrro.cli.newsvendor.orders import Ordering
from wdrro.cli.newsvendor.prices import price_list
from wdrro.cli.reading import read_demand


def run(arguments: Namespace) -> None:
    """Print the orders, and draw them if asked."""
    history = read_demand(arguments, by=arguments.by)
    items, price_notices = price_list(history, arguments)
    groups = grouping.split(history, arguments.max_demand)
    if arguments.plot:
        from wdrro.cli.newsvendor import plot

        plot.check_size(len(history.names), len(groups))
    notices = (*history.notices, *price_notices, *grouping.notices(history, groups))
    announce(replace(history, notices=notices), arguments)

    ordering = Ordering(items, arguments)
    radii = ordering.radii(history, groups)
    sheets = ordering.sheets([(label, groups[label], radii[label]) for label in groups], "ordering")
    for message in output.notices(sheets):
        notice(message)
    pooling = grouping.pooling(groups)
    if arguments.format == "csv":
        for message in pooling:
            notice(message)
        output.print_rows(sheets)
    else:
        own_balls = [OWN_BALLS] if arguments.radius is None else []
        output.print_sheets(sheets, len(history.values), arguments, [*pooling, *own_balls])
    if arguments.plot:
        plot.draw(ordering, groups, radii, sheets)
