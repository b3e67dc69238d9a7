"""Plots for those who decide: states, switching prices, net present values and a tornado chart."""

from collections.abc import Callable, Hashable, Iterable
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from mcpy.base import Floats
from mcpy.plot.canvas import BLUE, COLOURS, GREY, ORANGE, checked, finished, panels
from mcpy.portfolio.scenarios import Scenarios, label_of
from mcpy.pricing.cashflow_results import Cashflows

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_NAMED = 10  # states or moves, each with a colour and an entry in the legend
PALETTE = *COLOURS, "#56b4e9", "#f0e442", "#882255", "#999933", "#332288"
PERCENTILES = 10, 50, 90
LONGEST_LABEL = 12  # characters, of a value beside a bar
TAIL, BINS = 0.005, 60  # the share of the paths beyond each end of a histogram, and its bins


def _with_states(given: object) -> Cashflows:
    found = checked("cashflows", given, Cashflows, "cashflows")
    if not found.states:
        raise ValueError("cashflows must be those of a Switching, a Swing or a Storage")
    return found


def _text(label: object) -> str:
    """Matplotlib would take text between dollar signs for a formula, and hide a leading _."""
    text = f"{label:g}" if isinstance(label, float) else str(label)
    return " " * text.startswith("_") + text.replace("$", r"\$")


def states(
    cashflows: Cashflows,
    group: Callable[[Any], Hashable] | None = None,
    *,
    ax: "Axes | None" = None,
) -> "Figure":
    """Draw the share of the paths in each state, by date.

    Many states that are numbers, such as the levels of a store, are drawn as percentiles instead.

    Parameters
    ----------
    cashflows : Cashflows
        The result of `mcpy.cashflows` for a `Switching`, a `Swing` or a `Storage`.
    group : function, optional
        It gives each state the label under which it is counted, as ``lambda state: state[0]`` does.
    ax : Axes, optional
        The axes to draw on. The default is a new figure.
    """
    found, shares = _with_states(cashflows), dict[Hashable, Floats]()
    (ax,) = panels(ax, 1)
    for state, each in found.states.items():
        if each.any():
            label = state if group is None else group(state)
            shares[label] = shares.get(label, 0) + each
    # The last date's states last for as long again, so that they can be seen.
    times = np.append(found.times, found.times[-1] + np.diff(found.times, prepend=0)[-1] or 1)
    ax.set_xlim(times[0], times[-1])
    if len(shares) > MOST_NAMED and all(isinstance(each, Real) for each in shares):
        levels = np.array(list(shares))
        order = np.argsort(levels)
        below = np.cumsum(_held(list(shares.values()))[order], axis=0)
        low, middle, high = (levels[order][(below < x / 100).sum(axis=0)] for x in PERCENTILES)
        ax.fill_between(times, low, high, step="post", color=BLUE, alpha=0.2, label="P10 to P90")
        ax.step(times, middle, where="post", color=BLUE, label="P50")
        return finished(ax, "Years", "State")
    named = sorted(shares, key=lambda state: -shares[state].sum())
    named = named if len(named) <= MOST_NAMED else named[: MOST_NAMED - 1]
    bands = {_text(state): each for state, each in shares.items() if state in named}
    if len(named) < len(shares):
        bands["Other states"] = np.sum([x for state, x in shares.items() if state not in named], 0)
    ax.stackplot(
        times, _held(list(bands.values())), labels=list(bands), colors=PALETTE, step="post"
    )
    ax.set_ylim(0, 1)
    ax.yaxis.set_major_formatter("{x:.0%}")
    _legend_beside(ax)
    return finished(ax, "Years", "Share of paths")


def _held(rows: list[Floats]) -> Floats:
    return np.pad(np.array(rows), [(0, 0), (0, 1)], "edge")


def _legend_beside(ax: "Axes") -> None:
    ax.legend(frameon=False, fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))


def switch_prices(
    cashflows: Cashflows, states: Iterable[Hashable] | None = None, asset: int | str | None = None,
    *, ax: "Axes | None" = None,
) -> "Figure":  # fmt: skip
    """Draw the price at which the policy makes each move, by date.

    Parameters
    ----------
    cashflows : Cashflows
        The result of `mcpy.cashflows` for a `Switching`, a `Swing` or a `Storage`.
    states, asset
        As for `Cashflows.switch_prices`. Among many states, the default is a few.
    ax : Axes, optional
        The axes to draw on. The default is a new figure.
    """
    found = _with_states(cashflows)
    if states is None and len(found.states) > MOST_NAMED:
        visited = [state for state, each in found.states.items() if each.any()]
        places = np.linspace(0, len(visited) - 1, 5)[1:-1].round().astype(int)
        states = [visited[at] for at in places]
    prices = found.switch_prices(states, asset)
    (ax,) = panels(ax, 1)
    lines = {key: np.where(np.isfinite(x), x, np.nan) for key, x in prices.items()}
    if len(found.states) > MOST_NAMED and all(isinstance(each, Real) for each in found.states):
        lines = _first_moves(lines)
    longest = sorted(lines, key=lambda key: np.isnan(lines[key]).sum())[:MOST_NAMED]
    drawn = [key for key in lines if key in longest and not np.isnan(lines[key]).all()]
    for colour, (source, target, side) in zip(PALETTE, drawn, strict=False):
        ax.plot(
            found.times, lines[source, target, side], "-" if side == "above" else "--", marker=".",
            markersize=3, color=colour, label=f"{_text(source)} to {_text(target)}, {side}",
        )  # fmt: skip
    if drawn:
        _legend_beside(ax)
    else:
        ax.text(0.5, 0.5, "No price changes a move", ha="center", transform=ax.transAxes)
    ax.set_xlim(0, 1.02 * found.times[-1] or 1)
    return finished(ax, "Years", "Price")


def _first_moves(
    lines: dict[tuple[Any, Any, str], Floats],
) -> dict[tuple[Any, Any, str], Floats]:
    """Keep, for each level, the price at which it starts to rise and that at which it falls."""
    found: dict[tuple[Any, Any, str], Floats] = {}
    for (source, target, side), prices in lines.items():
        key = source, "more" if target > source else "less", side
        found[key] = (np.fmin if side == "above" else np.fmax)(found.get(key, prices), prices)
    commonest = {key[:2]: key for key in sorted(found, key=lambda x: -np.isnan(found[x]).sum())}
    return {key: prices for key, prices in found.items() if key in commonest.values()}


def npv(cashflows: Cashflows, *, ax: "Axes | None" = None) -> "Figure":
    """Draw the distribution of the net present value, with its mean, P10, P50 and P90.

    P10 is the value that a tenth of the paths do not exceed.

    Parameters
    ----------
    cashflows : Cashflows
        The result of `mcpy.cashflows` for any product.
    ax : Axes, optional
        The axes to draw on. The default is a new figure.
    """
    found = checked("cashflows", cashflows, Cashflows, "cashflows")
    (ax,) = panels(ax, 1)
    totals, (low, high) = found._totals, found.quantile([TAIL, 1 - TAIL]).tolist()
    span = (low, high) if high - low > 1e-9 * max(high, -low) else (low - 0.5, high + 0.5)
    counts, edges = np.histogram(totals, BINS, span)
    ax.stairs(counts / len(totals), edges, fill=True, color=BLUE, alpha=0.5)
    for percentile, style in zip(PERCENTILES, (":", "--", "-."), strict=True):
        value = found.quantile(percentile / 100)
        ax.axvline(value, color=GREY, ls=style, label=f"P{percentile} {_figure(value)}")
    ax.axvline(found.value.value, color=ORANGE, label=f"Mean {_figure(found.value.value)}")
    ax.yaxis.set_major_formatter(lambda share, _: f"{100 * share:g}%")
    return finished(ax, "Net present value", "Share of paths")


def _figure(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def tornado(scenarios: Scenarios | Iterable[Scenarios], *, ax: "Axes | None" = None) -> "Figure":
    """Draw how far each field alone moves the value, with the widest bar on top.

    Parameters
    ----------
    scenarios : Scenarios or list of them
        The result of `mcpy.scenarios`, which is quickest with ``together=False``. A bar reaches
        from the base value to the lowest and the highest value of its field's scenarios.
    ax : Axes, optional
        The axes to draw on. The default is a new figure.
    """
    given: list[object] = list(scenarios) if isinstance(scenarios, Iterable) else []
    results = [checked("scenarios", x, Scenarios, "scenarios") for x in given or [scenarios]]
    (ax,) = panels(ax, 1)
    bars = [
        (name, x.moves[name], x._alone[name], x.base.value) for x in results for name in x.moves
    ]
    bars = [(name, moves, np.where(np.isnan(x), base, x), base) for name, moves, x, base in bars]
    bars.sort(key=lambda bar: np.ptp([*bar[2], bar[3]]))
    for row, (_, moves, values, base) in enumerate(bars):
        for at, side, colour in (values.argmin(), -1, ORANGE), (values.argmax(), 1, BLUE):
            if side * (values[at] - base) > 0:
                label = label_of(moves[at])
                label = _text(label if len(label) <= LONGEST_LABEL else f"case {at + 1}")
                ax.barh(row, values[at] - base, 0.6, base, color=colour)
                ax.annotate(
                    label, (values[at], row), (4 * side, 0), va="center",
                    textcoords="offset points", ha="left" if side > 0 else "right", size="small",
                )  # fmt: skip
    ax.axvline(base := results[0].base.value, color=GREY, label=f"Base {_figure(base)}")
    ax.set_yticks(range(len(bars)), [_text(name) for name, *_ in bars])
    ax.use_sticky_edges = False
    ax.margins(x=0.15)
    ax.legend(frameon=False, fontsize="small")
    return finished(ax, "Value", "")
