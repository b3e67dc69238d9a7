"""Other people's ways to the same call price. Each returns the price and its standard error."""

import math
import warnings

import numpy as np
import QuantLib as ql

with warnings.catch_warnings():  # its docstrings have bad escapes, which warn when it is compiled
    warnings.simplefilter("ignore")
    import pyfeng


def pyfeng_poisson_gamma(model, call, paths):
    """Choi and Kwok's scheme, conditional, in one step. PyFENG reports no standard error."""
    peer = pyfeng.HestonMcChoiKwok2023PoisGe(
        model.v0, vov=model.sigma, rho=model.rho, mr=model.kappa, theta=model.theta,
        intr=model.rate, n_path=paths, dt=None, rn_seed=1, antithetic=False, kk=8,
    )  # fmt: skip
    return float(peer.price(call.strike, model.spot, call.expiry)), None


def pyfeng_path_deviation(model, call):
    """The deviation of one path's price under that scheme, from the spread of many small runs."""
    peer = pyfeng.HestonMcChoiKwok2023PoisGe(
        model.v0, vov=model.sigma, rho=model.rho, mr=model.kappa, theta=model.theta,
        intr=model.rate, n_path=1000, dt=None, rn_seed=1, antithetic=False, kk=8,
    )  # fmt: skip
    prices = [float(peer.price(call.strike, model.spot, call.expiry)) for _ in range(1000)]
    return np.std(prices) * math.sqrt(1000)


def pyfeng_qe(model, call, paths, steps=32):
    """Andersen's scheme, conditional."""
    peer = pyfeng.HestonMcAndersen2008(
        model.v0, vov=model.sigma, rho=model.rho, mr=model.kappa, theta=model.theta,
        intr=model.rate, n_path=paths, dt=call.expiry / steps, rn_seed=1, antithetic=False,
    )  # fmt: skip
    return float(peer.price(call.strike, model.spot, call.expiry)), None


def quantlib_broadie_kaya(model, call, paths):
    """QuantLib's own path generator, in one step. Python's share of its time is under 1%."""
    today = ql.Settings.instance().evaluationDate

    def flat(rate):
        return ql.YieldTermStructureHandle(ql.FlatForward(today, rate, ql.Actual365Fixed()))

    process = ql.HestonProcess(
        flat(model.rate), flat(model.div), ql.QuoteHandle(ql.SimpleQuote(model.spot)),
        model.v0, model.kappa, model.theta, model.sigma, model.rho,
        ql.HestonProcess.BroadieKayaExactSchemeLobatto,
    )  # fmt: skip
    uniforms = ql.UniformRandomSequenceGenerator(process.factors(), ql.UniformRandomGenerator(1))
    generator = ql.GaussianMultiPathGenerator(
        process, ql.TimeGrid(call.expiry, 1), ql.GaussianRandomSequenceGenerator(uniforms)
    )
    spots = np.array([generator.next().value()[0].back() for _ in range(paths)])
    payoffs = math.exp(-model.rate * call.expiry) * np.maximum(spots - call.strike, 0)
    return payoffs.mean(), payoffs.std() / math.sqrt(paths)


BUFFER = np.empty(2**14)  # made once, and small enough to stay in the cache


def numpy_in_place(model, call, paths):
    """A GBM call with NumPy's default generator and no temporary array."""
    rng, x = np.random.default_rng(1), BUFFER
    deviation = model.vol * math.sqrt(call.expiry)
    centre = math.log(model.spot) + (model.rate - model.div) * call.expiry - deviation**2 / 2
    total = squares = 0.0
    for _ in range(paths // x.size):
        rng.standard_normal(out=x)
        x *= deviation
        x += centre
        np.exp(x, out=x)
        x -= call.strike
        np.maximum(x, 0, out=x)
        total += x.sum()
        squares += x @ x
    discount, mean = math.exp(-model.rate * call.expiry), total / paths
    return discount * mean, discount * math.sqrt((squares / paths - mean**2) / paths)


def quantlib_least_squares(model, put, paths):
    """`MCAmericanEngine` with a step to each date, and its own default fit."""
    today, years = ql.Settings.instance().evaluationDate, ql.Actual365Fixed()
    process = ql.BlackScholesProcess(
        ql.QuoteHandle(ql.SimpleQuote(model.spot)),
        ql.YieldTermStructureHandle(ql.FlatForward(today, model.rate, years)),
        ql.BlackVolTermStructureHandle(
            ql.BlackConstantVol(today, ql.NullCalendar(), model.vol, years)
        ),
    )
    exercise = ql.AmericanExercise(today, today + round(365 * put.exercise[-1]))
    option = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Put, put.strike), exercise)
    option.setPricingEngine(
        ql.MCAmericanEngine(
            process, "pseudorandom", timeSteps=len(put.exercise), requiredSamples=paths, seed=1
        )
    )
    return option.NPV(), option.errorEstimate()


def quantlib_calibration(spot, strike, expiry, implied_vol, rate, div=0):
    """The sum of squared errors in volatility, from a plain start, on 64 nodes."""
    today, years = ql.Settings.instance().evaluationDate, ql.Actual365Fixed()
    days = [round(365 * time) for time in expiry]
    zeros = dict(zip(days, np.broadcast_to(rate, len(days)).tolist(), strict=True))
    dates, rates = [today + day for day in (0, *zeros)], [zeros[days[0]], *zeros.values()]
    curve = ql.YieldTermStructureHandle(ql.ZeroCurve(dates, rates, years))
    yields = ql.YieldTermStructureHandle(ql.FlatForward(today, div, years))
    process = ql.HestonProcess(curve, yields, ql.makeQuoteHandle(spot), 0.1, 1, 0.1, 0.5, -0.5)
    model, helpers = ql.HestonModel(process), []
    engine = ql.AnalyticHestonEngine(model, 64)
    for day, level, vol in zip(days, strike.tolist(), implied_vol.tolist(), strict=True):
        helper = ql.HestonModelHelper(
            ql.Period(day, ql.Days), ql.NullCalendar(), spot, level, ql.makeQuoteHandle(vol),
            curve, yields, ql.BlackCalibrationHelper.ImpliedVolError,
        )  # fmt: skip
        helper.setPricingEngine(engine)
        helpers.append(helper)
    ending = ql.EndCriteria(400, 40, 1e-8, 1e-8, 1e-8)
    model.calibrate(helpers, ql.LevenbergMarquardt(1e-8, 1e-8, 1e-8), ending)
    return sum(helper.calibrationError() ** 2 for helper in helpers)
