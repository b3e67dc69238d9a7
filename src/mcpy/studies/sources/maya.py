"""Maya (2004), on valuation by Monte Carlo under stochastic volatility and jumps.

Her figures give no numbers, so the verdicts are on her claims. She states neither the jumps'
parameters nor the volatilities and correlations of Figures 5 and 6, so those are ours.
"""

import math
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from mcpy import analytic
from mcpy.base import Estimate, Floats
from mcpy.models import GBM, HullWhiteSV, Merton
from mcpy.pricing.price import price
from mcpy.products import European
from mcpy.studies.sources.findings import SOURCE_DIFFERS, Effort, Finding, compare, gap, unprinted
from mcpy.studies.sources.panels import Panel, Series

CALL, MODEL, STEPS = European(strike=1, expiry=0.5), HullWhiteSV(spot=1, v0=0.01, xi=1), 90
HER_RUN = {"paths": 1000, "sampling": "antithetic", "reduction": "control"}
MONTHS = (1, 3, 6)
TABLE = {  # by spot, for each month: her estimates, their errors, and her Black-Scholes values
    0.8: ("0.0000 0.0000 0.0001", "0.0000 0.0000 0.0000", "0.0000 0.0000 0.0000"),
    0.9: ("0.0000 0.0004 0.0022", "0.0000 0.0000 0.0001", "0.0000 0.0003 0.0020"),
    1.0: ("0.0114 0.0197 0.0277", "0.0000 0.0001 0.0001", "0.0115 0.0199 0.0282"),
    1.1: ("0.1000 0.1007 0.1031", "0.0000 0.0001 0.0001", "0.1000 0.1006 0.1030"),
    1.2: ("0.2000 0.2000 0.2002", "0.0000 0.0001 0.0001", "0.2000 0.2000 0.2001"),
}
# By independent calculation at six months, with a rho of 0 and of 0.5.
UNCORRELATED = {0.9: "0.00221", 1.0: "0.02763", 1.1: "0.10322"}
CORRELATED = {0.9: "0.0033", 1.0: "0.0276", 1.1: "0.1019"}
HER_NOISE = 2e-4  # twice the largest error that she prints
STEP_BIAS = 1e-5  # that 90 steps leave in a price
WINGS = {0.8: 1, 1.0: -1, 1.2: 1}  # the direction in which fatter tails move each price
WORDS = {1: "higher", -1: "lower"}
JUMPING = Merton(spot=1, vol=0.1, jump_rate=1, jump_return=0, jump_vol=0.1, compensated=False)
TOTAL_VARIANCE = 0.02  # of that model, a year
OUR_JUMPS = "Our parameters: one jump a year, of ±10%"
SPOTS = {"out of the money": (0.8, 0.92), "in the money": (1.1, 1.22), "at the money": (0.97, 1.03)}


def _price(effort: Effort, model: HullWhiteSV, call: European = CALL, **options: Any) -> Estimate:  # noqa: ANN401
    with warnings.catch_warnings(action="ignore"):  # some of her prices are 0 to four places
        return effort.price(call, model, steps=STEPS, **({"paths": effort.paths(2**18)} | options))


def _black(spot: float, variance: float = MODEL.v0, call: European = CALL) -> float:
    return analytic.price(call, GBM(spot=spot, vol=math.sqrt(variance)))


def _table(effort: Effort) -> Iterator[Finding]:
    """Reproduce Table 2, on her 1,000 paths with her antithetic and control variates."""
    for spot, columns in TABLE.items():
        model = replace(MODEL, spot=spot)
        for months, published, error, black in zip(MONTHS, *map(str.split, columns), strict=True):
            call = replace(CALL, expiry=months / 12)
            item = f"Table 2: S = {spot}, {months} month{'s' * (months > 1)}"
            found = _price(effort, model, call, **HER_RUN)
            true = UNCORRELATED.get(spot, "") if call == CALL else ""
            hers = f"{item} (her error is {error})"
            yield compare(hers, published, found, slack=HER_NOISE, true=true)
            yield compare(f"{item}, Black-Scholes", black, _black(spot, call=call))
        if spot in UNCORRELATED:
            found = _price(effort, model)
            item = f"S = {spot}, 6 months, on {found.paths:,} paths"
            yield unprinted(item, UNCORRELATED[spot], found, slack=STEP_BIAS)


def _tails(effort: Effort) -> Iterator[Finding]:
    for spot, sign in WINGS.items():
        model, word = replace(MODEL, spot=spot), WORDS[sign]
        base, high_xi = _price(effort, model), _price(effort, replace(model, xi=4))
        yield gap(f"Figures 1-3: S = {spot}, less Black-Scholes", word, base, _black(spot), sign)
        yield gap(f"Figure 4: S = {spot}, xi of 4 less xi of 1", word, high_xi, base, sign)
        high_vol = _price(effort, replace(model, v0=0.04))
        yield gap(f"Figure 5: S = {spot}, vol of 20% less 10%", WORDS[1], high_vol, base, 1)
        found = effort.price(CALL, replace(JUMPING, spot=spot), paths=effort.paths(2**20))
        item = f"Figures 9-11: S = {spot}, our jumps less Black-Scholes"
        yield gap(item, word, found, _black(spot, TOTAL_VARIANCE), sign)


def _correlation(effort: Effort) -> Iterator[Finding]:
    for spot, true in CORRELATED.items():
        at_0, at_half = (_price(effort, replace(MODEL, spot=spot, rho=rho)) for rho in (0, 0.5))
        independent = unprinted(f"S = {spot}, the price at a rho of 0.5", true, at_half)
        hers = gap(f"Figure 6: S = {spot}, rho of 0.5 less 0", WORDS[1], at_half, at_0, 1)
        found = hers.corrected(independent)
        yield found._replace(correction=f"{WORDS[-1]}†" if found.verdict == SOURCE_DIFFERS else "")
        yield independent


def _curve(effort: Effort, model: HullWhiteSV | Merton, spots: Floats) -> Floats:
    """Price the call at each spot on one set of paths, as it is homogeneous in spot and strike."""
    calls = [replace(CALL, strike=1 / spot) for spot in spots]
    paths, steps = effort.paths(2**17), None if "exact" in model._schemes else STEPS
    seed, threads = effort.seed, effort.threads
    with warnings.catch_warnings(action="ignore"):  # some prices are too small to see
        found = price(calls, model, paths=paths, steps=steps, seed=seed, threads=threads)
    return spots * np.array([each.value for each in found], dtype=np.float64)


def _prices_panel(
    title: str, spots: Floats, curves: Mapping[str, Floats], less_intrinsic: bool, note: str = ""
) -> Panel:
    intrinsic = np.maximum(spots - 1, 0) * less_intrinsic  # which would hide the differences
    series = [Series(label, spots, prices - intrinsic) for label, prices in curves.items()]
    ylabel = "Call price" + " less intrinsic value" * less_intrinsic
    return Panel(title, "S / X", ylabel, series, note)


def _against_black_scholes(
    effort: Effort, first: int, label: str, model: HullWhiteSV | Merton, note: str = ""
) -> Iterator[Panel]:
    variance = TOTAL_VARIANCE if model is JUMPING else MODEL.v0
    for number, (name, ends) in enumerate(SPOTS.items(), first):
        spots = np.linspace(*ends, 13)
        black = np.array([_black(spot, variance) for spot in spots])
        curves = {label: _curve(effort, model, spots), "Black-Scholes, equal variance": black}
        yield _prices_panel(f"Figure {number}: {name}", spots, curves, ends[0] > 1, note)


def _volatility_figures(effort: Effort) -> Iterator[Panel]:
    yield from _against_black_scholes(effort, 1, "Stochastic volatility", MODEL)
    spots = np.linspace(0.8, 1.2, 41)
    by_xi = {f"xi = {xi}": replace(MODEL, xi=xi) for xi in (1, 2, 3, 4)}
    by_vol = {f"vol = {vol:.0%}": replace(MODEL, v0=vol**2) for vol in (0.1, 0.15, 0.2)}
    by_rho = {f"rho = {rho}": replace(MODEL, rho=rho) for rho in (0, 0.5, 1)}
    for title, models, note in (
        ("Figure 4: volatility of the variance", by_xi, ""),
        ("Figure 5: volatility of the asset", by_vol, "Our choice of values"),
        ("Figure 6: correlation", by_rho, "Our choice of values"),
    ):
        curves = {label: _curve(effort, model, spots) for label, model in models.items()}
        yield _prices_panel(title, spots, curves, True, note)


def _jump_figures(effort: Effort) -> Iterator[Panel]:
    days = np.arange(2 * 252 + 1) / 252
    for title, model, note in (
        ("Figure 7: diffusion", replace(JUMPING, jump_rate=0), "Our parameters: vol = 10%"),
        ("Figure 8: jump-diffusion", JUMPING, OUR_JUMPS),
    ):
        paths = effort.simulate(model, days, 4, scheme="euler", steps=len(days) - 1).spot
        series = [Series(f"Path {number}", days, path) for number, path in enumerate(paths, 1)]
        yield Panel(title, "Years", "Price", series, note)
    yield from _against_black_scholes(effort, 9, "Jump-diffusion", JUMPING, OUR_JUMPS)


PARTS = _table, _tails, _correlation
PICTURES = _volatility_figures, _jump_figures
