"""Local volatility in DAL and in Numba, and QuantLib's surface and leverage."""

import math
from functools import cache

import numpy as np
import pytest
import QuantLib as ql

YEARS = ql.Actual365Fixed()


def table_of(surface, times):
    """The local volatility on 200 spots, evenly spaced in their logarithm, at each time."""
    spots = surface.spot * np.exp(np.linspace(-1.5, 1, 200))
    return spots, surface.local_vol(spots, times[:, None])


def dal_call(surface, table, paths, adjoint=False):
    """The call at the money for a year, on DAL's default Sobol points, which are its quickest."""
    dal = pytest.importorskip("dal")
    dal.EvaluationDate_Set(today := dal.Date_(2025, 1, 1))
    spots, vols = table
    times = (np.arange(len(vols)) / len(vols)).tolist()
    data = dal.LocalVolSurfaceData_New(
        "", spots.tolist(), times, dal.DoubleMatrix_(vols.T.tolist())
    )
    black = dal.BSModelData_New(surface.spot, 0.2, surface.rate, surface.div)
    model = dal.BSLocalVolModelData_New("", "EQ[A]", "USD", "W", black, data, 1 / len(vols) + 1e-9)
    product = dal.Product_New([today.AddDays(365)], ["call PAYS MAX(FIX(EQ[A]) - 100, 0)"])
    return dal.MonteCarlo_Value(product, model, paths, enable_aad=adjoint, compiled=True)["PV"]


def _euler(rng, paths, low, gap, vols, carry):
    steps, last = vols.shape[0], vols.shape[1] - 1.000001
    dt, total = 1 / steps, 0.0
    root, inverse = math.sqrt(dt), 1 / gap
    for _ in range(paths):
        x = math.log(100.0)
        for step in range(steps):
            place = min(max((x - low) * inverse, 0.0), last)
            cell = int(place)
            vol = vols[step, cell] + (place - cell) * (vols[step, cell + 1] - vols[step, cell])
            x += (carry - vol * vol / 2) * dt + vol * root * rng.standard_normal()
        total += max(math.exp(x) - 100, 0.0)
    return total / paths


@cache
def _compiled():
    return pytest.importorskip("numba").njit(fastmath=True)(_euler)


def numba_call(surface, table, paths):
    (spots, vols), rng = table, np.random.default_rng(1)
    low, gap = math.log(spots[0]), math.log(spots[1] / spots[0])
    mean = _compiled()(rng, paths, low, gap, vols, surface.rate - surface.div)
    return math.exp(-surface.rate) * mean


def _flat(rate):
    today = ql.Settings.instance().evaluationDate
    return ql.YieldTermStructureHandle(ql.FlatForward(today, rate, YEARS))


def andreasen_huge(spot, strike, expiry, implied_vol, rate, div=0):
    """Fit QuantLib's surface by its default settings, and return its largest error."""
    today, days = ql.Settings.instance().evaluationDate, [round(365 * time) for time in expiry]
    zeros = dict(zip(days, np.broadcast_to(rate, len(days)).tolist(), strict=True))
    dates, rates = [today + day for day in (0, *zeros)], [zeros[days[0]], *zeros.values()]
    quotes = ql.CalibrationSet()
    for day, level, vol in zip(days, strike.tolist(), implied_vol.tolist(), strict=True):
        payoff = ql.PlainVanillaPayoff(ql.Option.Call if level > spot else ql.Option.Put, level)
        option = ql.VanillaOption(payoff, ql.EuropeanExercise(today + day))
        quotes.push_back((option, ql.SimpleQuote(vol)))
    curve = ql.YieldTermStructureHandle(ql.ZeroCurve(dates, rates, YEARS))
    found = ql.AndreasenHugeVolatilityInterpl(quotes, ql.makeQuoteHandle(spot), curve, _flat(div))
    return found.calibrationError().second()


def particle_leverage(model, paths):
    """Return QuantLib's Heston model and its leverage to a year, by its default steps and bins."""
    today, times = ql.Settings.instance().evaluationDate, np.arange(1, 367) / 365
    spots, vols = table_of(model.surface, times)
    local = ql.FixedLocalVolSurface(today, times.tolist(), spots.tolist(), vols.T.tolist(), YEARS)
    local.enableExtrapolation()
    market = _flat(model.rate), _flat(model.div), ql.makeQuoteHandle(model.spot)
    fields = model.v0, model.kappa, model.theta, model.sigma, model.rho
    heston = ql.HestonModel(ql.HestonProcess(*market, *fields))
    numbers = ql.MTBrownianGeneratorFactory(1)
    found = ql.HestonSLVMCModel(local, heston, numbers, today + 365, 365, 201, paths)
    return heston, found.leverageFunction()


def prices_under(heston, leverage, strikes, kinds):
    """Price one-year options under a leverage, by QuantLib's finite differences."""
    today, scheme = ql.Settings.instance().evaluationDate, ql.FdmSchemeDesc.ModifiedCraigSneyd()
    engine, prices = ql.FdHestonVanillaEngine(heston, 200, 400, 100, 0, scheme, leverage), []
    for strike, kind in zip(strikes.tolist(), kinds, strict=True):
        payoff = ql.PlainVanillaPayoff(ql.Option.Call if kind == "call" else ql.Option.Put, strike)
        option = ql.VanillaOption(payoff, ql.EuropeanExercise(today + 365))
        option.setPricingEngine(engine)
        prices.append(option.NPV())
    return prices
