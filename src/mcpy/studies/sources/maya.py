"""Maya (2004), on valuation by Monte Carlo under stochastic volatility and jumps."""

import warnings
from collections.abc import Iterator
from dataclasses import replace

from mcpy import analytic
from mcpy.estimate import Estimate
from mcpy.models import GBM, HullWhiteSV, Merton
from mcpy.products import European
from mcpy.studies.sources.findings import Effort, Finding, figure, gap, overruled

CALL, MODEL = European(strike=1, expiry=0.5), HullWhiteSV(spot=1, v0=0.01, xi=1)
TABLE = {  # at one, three and six months; the last of those without her noise; Black and Scholes's
    0.9: ("0.0000", "0.0004", "0.0022", "0.00221†", "0.0020"),
    1.0: ("0.0114", "0.0197", "0.0277", "0.02763†", "0.0282"),
    1.1: ("0.1000", "0.1007", "0.1031", "0.10322†", "0.1030"),
}
CORRELATED = {0.9: "0.0033†", 1.0: "0.0276†", 1.1: "0.1019†"}  # with a rho of 0.5
HER_NOISE = 2e-4
WINGS = {0.8: 1, 1.0: -1, 1.2: 1}  # the way that a fatter tail moves each price
WAYS = {1: "higher", -1: "lower"}


def _price(effort: Effort, model: HullWhiteSV, call: European = CALL) -> Estimate:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of her cells that are 0 to four places
        return effort.price(call, model, paths=effort.paths(2**18), steps=90)


def _black(spot: float, variance: float = 0.01) -> float:
    return analytic.price(CALL, GBM(spot=spot, vol=variance**0.5))


def _table(effort: Effort) -> Iterator[Finding]:
    for spot, (*row, true, black) in TABLE.items():
        for months, published in zip((1, 3, 6), row, strict=True):
            found = _price(effort, replace(MODEL, spot=spot), replace(CALL, expiry=months / 12))
            item = f"Table 2: S = {spot}, {months} month{'s' * (months > 1)}"
            yield figure(item, published, found, slack=HER_NOISE)
        yield figure("The same, without her noise", true, found, slack=1e-5)
        yield figure("The same, by Black-Scholes", black, _black(spot))


def _tails(effort: Effort) -> Iterator[Finding]:
    for spot, sign in WINGS.items():
        model, way = replace(MODEL, spot=spot), WAYS[sign]
        mild, wild = _price(effort, model), _price(effort, replace(model, xi=4))
        yield gap(f"Figures 1-3: S = {spot}, less Black-Scholes", way, mild, _black(spot), sign)
        yield gap(f"Figure 4: S = {spot}, xi of 4 less xi of 1", way, wild, mild, sign)
        livelier = _price(effort, replace(model, v0=0.04))
        yield gap(f"Figure 5: S = {spot}, vol of 20% less 10%", WAYS[1], livelier, mild, 1)
        # She gives no parameters for the jumps, so these are ours.
        jumping = Merton(spot=spot, vol=0.1, jump_rate=1, jump_return=0, jump_vol=0.1)
        found = effort.price(CALL, jumping, paths=effort.paths(2**20))
        item = f"Figures 9-11: S = {spot}, jumps less Black-Scholes"
        yield gap(item, way, found, _black(spot, 0.02), sign)


def _correlation(effort: Effort) -> Iterator[Finding]:
    for spot, published in CORRELATED.items():
        apart, linked = (_price(effort, replace(MODEL, spot=spot, rho=rho)) for rho in (0, 0.5))
        true = figure("The price at a rho of 0.5", published, linked)
        hers = gap(f"Figure 6: S = {spot}, rho of 0.5 less 0", WAYS[1], linked, apart, 1)
        yield overruled(hers, true)
        yield true


PARTS = [_table, _tails, _correlation]
