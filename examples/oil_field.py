"""A whole study of an oil field. docs/real-options.md walks through it.

python examples/oil_field.py [PICTURE]

Money is in millions of dollars, and oil in dollars a barrel. All the figures are made up.
"""

import dataclasses
import sys
from pathlib import Path
from typing import Any

from matplotlib import pyplot
from scipy import stats

import mcpy as mc

RESERVES = stats.lognorm(0.35, scale=94)  # millions of barrels, with a mean of 100
FLEXIBILITIES = ["defer", "expand", "shut in", "abandon"]
RUN = {"paths": 2**15, "seed": 1}


def market() -> mc.SchwartzSmith:
    """Fit the history of futures prices, match today's curve, and set the premiums by judgement."""
    file, months = Path(__file__).with_name("oil-futures.csv"), [1, 5, 9, 13, 17]
    history = mc.read_history(file, column=[f"{each}M" for each in months])
    fitted = mc.fit(mc.SchwartzSmith, history, maturities=[x / 12 for x in months], rate=0.04)
    today = mc.Curve([0.5, 1, 2, 5, 15], [58.0, 57.3, 57.0, 58.5, 63.0])
    return dataclasses.replace(fitted.model, futures=today, premium=0.05, long_premium=0.005)


def field(c: Any, t: float, state: str, capex: float, cost: float, may: list[str]) -> Any:  # noqa: ANN401
    """The moves that are open on a date, each with its cash."""
    if state == "closed":
        return {}
    if t == 15:  # the lease ends
        return {"closed": 0 if state == "undeveloped" else -50}
    reserves = c.draw("reserves", 1, RESERVES) if t >= 1 else 100
    margin = 0.03 * reserves * (c.spot(t) - cost)
    moves = {
        "undeveloped": {"open": -capex},
        "open": {"open": margin - 20},
        "expanded": {"expanded": 1.4 * margin - 25},
        "shut": {"open": margin - 35, "shut": -4},
    }[state]
    if "defer" in may and state == "undeveloped":
        moves["undeveloped"] = 0
    if "expand" in may and state == "open":
        moves["expanded"] = margin - 20 - 120
    if "shut in" in may and state == "open":
        moves["shut"] = -10
    if "abandon" in may and state != "undeveloped":
        moves["closed"] = -50
    return moves


def project(may: list[str]) -> mc.Switching:
    dates, params = [half / 2 for half in range(31)], {"capex": 400, "cost": 42}
    return mc.Switching(
        dates=dates, start="undeveloped", moves=field, params=params, fixed={"may": may}
    )


def main(picture: str) -> None:
    oil, flexible = market(), project(FLEXIBILITIES)
    rigid = mc.price(project([]), oil, **RUN).value
    print(f"{'no flexibility':<16}{rigid:5.0f}")
    for name in FLEXIBILITIES:
        print(f"{name:<16}{mc.price(project([name]), oil, **RUN).value - rigid:+5.0f}")
    print(f"{'all together':<16}{mc.price(flexible, oil, **RUN).value - rigid:+5.0f}")

    found = mc.cashflows(flexible, oil, measure="real", **RUN)
    doubts = {
        "product.capex": [300, 500],
        "product.cost": [37, 47],
        "model.long_vol": [0.1, 0.2],
        "model.vol": [0.2, 0.4],
        "model.rate": [0.03, 0.05],
    }
    figure, axes = pyplot.subplots(2, 2, figsize=(13, 8), layout="constrained")
    mc.plot.states(found, ax=axes[0, 0])
    mc.plot.switch_prices(found, ["undeveloped", "open"], ax=axes[0, 1])
    mc.plot.npv(found, ax=axes[1, 0])
    mc.plot.tornado(mc.scenarios(flexible, oil, doubts, together=False, **RUN), ax=axes[1, 1])
    figure.savefig(picture, dpi=90)
    print(f"The charts are in {picture}.")


if __name__ == "__main__":
    main(sys.argv[1] if len(sys.argv) > 1 else "oil-field.png")
