"""Other people's ways to the same call price. Each returns the price and its standard error."""

import math
import warnings

import numpy as np
import QuantLib as ql

with warnings.catch_warnings():  # its docstrings have bad escapes, which warn when it is compiled
    warnings.simplefilter("ignore")
    import pyfeng


def _pyfeng(kind, model, paths, dt, seed=1, **more):
    return kind(
        model.v0, vov=model.sigma, rho=model.rho, mr=model.kappa, theta=model.theta,
        intr=model.rate, n_path=paths, dt=dt, rn_seed=seed, antithetic=False, **more,
    )  # fmt: skip


def pyfeng_poisson_gamma(model, call, paths, steps=None, seed=1):
    """Choi and Kwok's scheme, conditional. PyFENG reports no standard error."""
    dt = steps and call.expiry / steps
    peer = _pyfeng(pyfeng.HestonMcChoiKwok2023PoisGe, model, paths, dt, seed, kk=8)
    return float(peer.price(call.strike, model.spot, call.expiry)), None


def pyfeng_path_std_dev(model, call, runs=1000):
    """One path's standard deviation under that scheme, from the spread of many small runs."""
    prices = [pyfeng_poisson_gamma(model, call, 1000, seed=seed)[0] for seed in range(1, runs + 1)]
    return np.std(prices, ddof=1) * math.sqrt(1000)


def pyfeng_qe(model, call, paths, steps=32, seed=1):
    """Andersen's scheme, conditional."""
    peer = _pyfeng(pyfeng.HestonMcAndersen2008, model, paths, call.expiry / steps, seed)
    return float(peer.price(call.strike, model.spot, call.expiry)), None


def _quantlib_heston(model, scheme):
    today = ql.Settings.instance().evaluationDate

    def flat(rate):
        return ql.YieldTermStructureHandle(ql.FlatForward(today, rate, ql.Actual365Fixed()))

    return ql.HestonProcess(
        flat(model.rate), flat(model.div), ql.QuoteHandle(ql.SimpleQuote(model.spot)),
        model.v0, model.kappa, model.theta, model.sigma, model.rho, scheme,
    )  # fmt: skip


def _quantlib_call(call, engine):
    expiry = ql.Settings.instance().evaluationDate + round(365 * call.expiry)
    payoff = ql.PlainVanillaPayoff(ql.Option.Call, call.strike)
    option = ql.VanillaOption(payoff, ql.EuropeanExercise(expiry))
    option.setPricingEngine(engine)
    return option


def quantlib_fourier(model, call):
    process = _quantlib_heston(model, ql.HestonProcess.QuadraticExponentialMartingale)
    return _quantlib_call(call, ql.AnalyticHestonEngine(ql.HestonModel(process))).NPV(), 0


def quantlib_qe(model, call, paths, steps=32, seed=1):
    process = _quantlib_heston(model, ql.HestonProcess.QuadraticExponentialMartingale)
    engine = ql.MCEuropeanHestonEngine(
        process, "pseudorandom", timeSteps=steps, requiredSamples=paths, seed=seed
    )
    option = _quantlib_call(call, engine)
    return option.NPV(), option.errorEstimate()


def quantlib_broadie_kaya(model, call, paths, seed=1):
    """QuantLib's own path generator, in one step. Python's share of its time is under 1%."""
    process = _quantlib_heston(model, ql.HestonProcess.BroadieKayaExactSchemeLobatto)
    uniforms = ql.UniformRandomSequenceGenerator(process.factors(), ql.UniformRandomGenerator(seed))
    generator = ql.GaussianMultiPathGenerator(
        process, ql.TimeGrid(call.expiry, 1), ql.GaussianRandomSequenceGenerator(uniforms)
    )
    spots = np.array([generator.next().value()[0].back() for _ in range(paths)])
    payoffs = math.exp(-model.rate * call.expiry) * np.maximum(spots - call.strike, 0)
    return payoffs.mean(), payoffs.std() / math.sqrt(paths)


BUFFERS = np.empty((3, 2**13))  # made once, and small enough to stay in the cache


def numpy_in_place(model, option, paths):
    """A GBM call, European or Asian, with NumPy's default generator and no temporary array."""
    rng, (x, log_spot, total) = np.random.default_rng(1), BUFFERS[:, :paths]
    dates, moments = option._dates, np.zeros(2)
    for _ in range(paths // x.size):
        for step, dt in enumerate(np.diff(dates, prepend=0).tolist()):
            drift = (model.rate - model.div - model.vol**2 / 2) * dt
            shock = x if step else log_spot
            rng.standard_normal(out=shock)
            shock *= model.vol * math.sqrt(dt)
            shock += drift if step else drift + math.log(model.spot / len(dates))
            if step:
                log_spot += x
                total += np.exp(log_spot, out=x)
            else:
                np.exp(log_spot, out=total)
        total -= option.strike
        np.maximum(total, 0, out=total)
        moments += total.sum(), total @ total
    discount, (mean, square) = math.exp(-model.rate * dates[-1]), moments / paths
    return discount * mean, discount * math.sqrt((square - mean**2) / paths)


def _quantlib_american(model, put):
    today, years = ql.Settings.instance().evaluationDate, ql.Actual365Fixed()
    process = ql.BlackScholesProcess(
        ql.QuoteHandle(ql.SimpleQuote(model.spot)),
        ql.YieldTermStructureHandle(ql.FlatForward(today, model.rate, years)),
        ql.BlackVolTermStructureHandle(
            ql.BlackConstantVol(today, ql.NullCalendar(), model.vol, years)
        ),
    )
    exercise = ql.AmericanExercise(today, today + round(365 * put._dates[-1]))
    return ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Put, put.strike), exercise), process


def quantlib_least_squares(model, put, paths):
    """`MCAmericanEngine` with a step to each date, and its own default fit."""
    option, process = _quantlib_american(model, put)
    option.setPricingEngine(
        ql.MCAmericanEngine(
            process, "pseudorandom", timeSteps=len(put.exercise), requiredSamples=paths, seed=1
        )
    )
    return option.NPV(), option.errorEstimate()


def quantlib_differences(model, put):
    """Finite differences on 200 steps and 200 points."""
    option, process = _quantlib_american(model, put)
    option.setPricingEngine(ql.FdBlackScholesVanillaEngine(process, 200, 200))
    return option.NPV(), 0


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
