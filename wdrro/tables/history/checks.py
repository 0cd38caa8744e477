"""Whether the numbers make sense as demand, prices or returns."""

from dataclasses import replace

import numpy as np

from wdrro.model.arrays import Array
from wdrro.model.errors import InputError
from wdrro.tables.cells.numerals import Mask, quoted
from wdrro.tables.cells.words import listed, only_if
from wdrro.tables.history.panel import Panel
from wdrro.tables.history.quotes import looks_like_volume, split_field
from wdrro.tables.history.rows import AMOUNTS
from wdrro.tables.options import ReadOptions


def check_repeats(panel: Panel, options: ReadOptions, notices: list[str]) -> None:
    """Refuse a repeated date among prices or returns, and point to one in demand."""
    repeated = panel.frame.index.droplevel("row").duplicated()
    if not repeated.any() or (options.period and options.kind in ("demand", "prices")):
        return
    at = int(repeated.argmax())
    cause = f"rows {panel.frame.index[at - 1][2]} and {panel.frame.index[at][2]} have the same date"
    if options.kind != "demand":
        raise InputError(
            f"{cause}; correct it, or pass --item-column NAME if a column names the asset"
            + only_if(
                options.kind == "prices" and panel.dated, ", or --period day to take each day's last price"
            )
        )
    hint = only_if(
        panel.dated, "; pass --period day to sum them, or --item-column NAME if a column names the items"
    )
    notices.append(f"{cause}; each row counts as a period of its own{hint}")


def checked_demand(panel: Panel, options: ReadOptions, max_demand: float, notices: list[str]) -> Panel:
    """Return the panel, once every value is known to lie between 0 and ``max_demand``."""
    values = panel.frame.to_numpy()
    if (negative := values < 0).any():
        summed = panel.is_log or panel.period is not None
        if not (summed and options.skip_bad_rows):
            hint = only_if(
                values.shape[1] > 1 and not options.columns, "; choose the items with --column NAME"
            )
            hint = (
                "; pass --skip-bad-rows to count refunds beyond a period's sales as no sale"
                if summed
                else hint
            )
            raise InputError(f"{panel.first_cell(negative)}, but demand cannot be negative{hint}")
        notices.append(f"counted {negative.sum():,} negative sum(s) as no sale; {panel.first_cell(negative)}")
        panel = replace(panel, frame=panel.frame.clip(lower=0))
    if (large := values > max_demand).any():
        raise InputError(f"{panel.first_cell(large)}, which is above --max-demand {max_demand:g}")
    if len(values) > 4 and len(unsold := panel.frame.columns[~values.any(axis=0)]):
        notices.append(
            f"column {listed(list(unsold))} is 0 throughout; if it holds formulas, recalculate them"
        )
    sales = panel.frame.where(values > 0)
    usual, enough = sales.median().to_numpy(), sales.count().to_numpy() >= 4
    far = enough & (
        (values > 30 * usual)
        | ((values > 0) & (values < usual / 50) & (sales.quantile(0.25).to_numpy() > usual / 2))
    )
    _report(
        panel,
        far | (enough & _shifts(values)),
        "far from the item's usual demand; check its unit and decimal mark",
        notices,
    )
    return panel


def _shifts(values: Array) -> Mask:
    """Mark a step by a factor of 30 that lasts, as after a change of unit."""
    marks = np.zeros(values.shape, dtype=bool)
    if len(values) >= 6:
        windows = np.lib.stride_tricks.sliding_window_view(values, 3, axis=0)
        low, high = windows.min(axis=2), windows.max(axis=2)
        marks[3:-2] = (
            ((low[3:] > 20 * high[:-3]) | (low[:-3] > 20 * high[3:])) & (low[3:] > 0) & (low[:-3] > 0)
        )
    return marks


def _report(panel: Panel, marks: Mask, complaint: str, notices: list[str], scale: float = 1) -> None:
    if marks.any():
        more = f" (and {marks.sum() - 1:,} more like it)" if marks.sum() > 1 else ""
        notices.append(f"{panel.first_cell(marks, scale)}{more}, a jump {complaint}")


def check_prices(panel: Panel, options: ReadOptions, notices: list[str]) -> None:
    """Refuse what cannot be prices, and point to jumps that look like a slip or a split."""
    values = panel.frame.to_numpy()
    if (worthless := values <= 0).any():
        _refuse_amounts(panel, values)
        _refuse_mixture(panel)
        raise InputError(
            f"{panel.first_cell(worthless)}, but a price must be positive; omit --prices if these are returns"
        )
    _refuse_volume(panel, options)
    if len(values) < 2:
        return
    if _look_gross(values):
        notices.append(
            "the prices hover around 1 like gross returns; if they are, subtract 1 and omit --prices"
        )
    moves = np.abs(np.diff(np.log(values), axis=0))
    # A market can halve a price. A split does so by a whole factor, and dwarfs the asset's other large moves.
    large = np.quantile(moves, 0.85, axis=0, method="lower")
    whole = np.abs(moves - np.log(np.maximum(np.exp(moves).round(), 2))) <= 2 * large + 0.01
    jumps = (moves > np.log(5)) | (whole & (moves > np.log(1.8)) & (moves > 12 * large))
    for column in np.flatnonzero(jumps.any(axis=0))[:5]:
        row = int(jumps[:, column].argmax()) + 1
        before, after = values[row - 1 : row + 1, column]
        notices.append(
            f"{panel.place(row, column)}: the price jumps from {before:.10g} to {after:.10g}, by a factor of "
            f"{max(before / after, after / before):.3g}; "
            "check for a split, another unit or a misplaced decimal mark"
        )


def check_returns(panel: Panel, options: ReadOptions, notices: list[str]) -> None:
    """Refuse what cannot be returns, or looks like something else that the user has not ruled out."""
    returns = panel.frame.to_numpy()
    scale = 100 if options.kind == "percent" else 1
    _refuse_amounts(panel, scale * returns)
    if not options.trusted:
        _refuse_other_forms(panel, options, scale * returns)
    if (ruinous := returns < -1).any():
        hint = "" if options.kind == "percent" else "; pass --percent if 1.5 means 1.5%"
        raise InputError(f"{panel.first_cell(ruinous, scale)}, a loss of more than 100%{hint}")
    sizes = np.abs(returns)
    if options.kind == "percent" and sizes.max() < 0.004 and np.median(sizes) < 0.0005 and returns.min() < 0:
        notices.append(f"no return exceeds {sizes.max():.3%}; omit --percent if 0.015 already means 1.5%")
    elif np.median(sizes, axis=0).max() > 0.2 and not options.trusted:
        hint = (
            "pass --percent if 1.5 means 1.5%" if scale == 1 else "check that these are not amounts of money"
        )
        notices.append(f"some returns are typically {np.median(sizes, axis=0).max():.0%} a period; {hint}")
    jumps = (sizes > 0.2) & (sizes > 25 * np.quantile(sizes, 0.5, axis=0)) & (len(sizes) >= 4)
    _report(
        panel, jumps, "far beyond the column's usual return; check its unit and decimal mark", notices, scale
    )


def _refuse_amounts(panel: Panel, values: Array) -> None:
    typical = np.median(np.abs(values), axis=0)
    amounts = (values < -100) & (typical > 10) & (values.max(axis=0) > 0)
    if amounts.any():
        row, column = np.argwhere(amounts)[0]
        raise InputError(f"{panel.place(row, column)} holds {values[row, column]:.10g}; {AMOUNTS}")


def _looks_like_prices(values: Array) -> bool:
    typical = float(np.median(np.abs(values)))
    # Prices wander, so their steps are small beside their spread; for returns the two are alike.
    wanders = len(values) >= 12 and np.var(np.diff(values)) < 0.5 * np.var(values)
    return bool(values.min() > 0 and (typical > 0.5 or (typical > 0.1 and wanders)))


def _look_gross(values: Array) -> bool:
    """Tell whether each column scatters around 1 without wandering."""
    near_one = len(values) >= 12 and np.all(np.abs(np.median(values, axis=0) - 1) < 0.05)
    return bool(near_one and np.diff(values, axis=0).var(axis=0).sum() > 1.2 * values.var(axis=0).sum())


def _refuse_mixture(panel: Panel) -> None:
    """Refuse prices beside returns, for which each form's advice would lead to the other."""
    frame = panel.frame
    prices = [name for name in frame if _looks_like_prices(frame[name].to_numpy())]
    others = [name for name in frame if frame[name].min() <= 0]
    # In percent, a riskless rate is positive and small.
    if others and prices and (frame[prices].median().max() > 10 or frame[others].abs().median().max() < 0.1):
        raise InputError(
            f"column {listed(prices)} looks like prices, but {listed(others)} does not; "
            "choose columns of one kind with --column NAME, and pass --prices only for prices"
        )


def _refuse_volume(panel: Panel, options: ReadOptions) -> None:
    frame = panel.frame
    fields = {split_field(name) for name in frame}
    quotes = ("close", "") in fields and bool({("volume", ""), ("high", "")} & fields)
    quotes |= any(("ask", ticker) in fields for field, ticker in fields if field == "bid")
    volumes = [name for name in frame if looks_like_volume(frame[name].to_numpy())]
    if not options.columns and (quotes or 0 < len(volumes) < frame.shape[1]):
        cause = (
            f"column {listed(volumes)} jumps like a volume"
            if volumes
            else f"{listed(list(frame))} are quotes"
        )
        raise InputError(f"{cause}, not the price of an asset; choose the prices with --column NAME")


def _refuse_other_forms(panel: Panel, options: ReadOptions, values: Array) -> None:
    typical = np.median(np.abs(values), axis=0)
    names = list(panel.frame)
    prices = [at for at, series in enumerate(values.T) if _looks_like_prices(series)]
    if options.kind == "percent":
        prices = [
            at
            for at in prices
            if typical[at] > 20 and len(values) >= 4 and np.std(values[:, at]) < typical[at] / 2
        ]
    else:
        _refuse_mixture(panel)
    if prices and (values.min() > 0 or options.kind == "percent"):
        name, size = quoted(names[prices[0]]), typical[prices[0]]
        if _look_gross(values):
            raise InputError(
                f"column {name} looks like gross returns, where 1.015 means 1.5%; "
                "subtract 1, or pass --prices if they are prices"
            )
        rest = " in place of --percent" if options.kind == "percent" else ", or --returns if they are returns"
        raise InputError(
            f"column {name} looks like prices, not returns (all positive, typically {size:.4g}); "
            f"pass --prices{rest}"
        )
    if options.kind != "percent" and typical.max() > 0.5:
        at = int(np.argmax(typical > 0.5))
        if typical.size > 1 and typical[at] > 40 * np.delete(typical, at).max() > 0:
            raise InputError(
                f"column {quoted(names[at])} is typically {typical[at]:.4g}, a jump from the scale of the "
                "others; put all in one unit, or pass --percent or --returns if they are"
            )
        rest = (
            ", or --returns if that is right"
            if values.min() >= -1
            else "; amounts of money must first be divided by the value invested"
        )
        raise InputError(
            f"column {quoted(names[at])} has returns of typically {typical[at]:.0%} a period; "
            f"pass --percent if 1.5 means 1.5%{rest}"
        )
