"""Print the finite-difference prices of the American puts in tests/published_exercise.py.

It needs QuantLib, which `make bench` installs. Each price is extrapolated from two grids, and the
last column is how far that moved it.
"""

import itertools

import QuantLib as ql

STRIKE, RATE, YIELD = 100, 0.06, 0.01
HESTONS = {  # v0, kappa, theta, sigma, rho
    "mild": (0.04, 2.0, 0.04, 0.3, -0.5),
    "wild": (0.09, 1.0, 0.16, 0.9, -0.7),
    "stalled": (0.04, 0.5, 0.04, 1.0, -0.7),  # Feller's condition fails badly
}
TODAY = ql.Settings.instance().evaluationDate
YEARS = ql.Actual360()


def flat(rate: float) -> ql.YieldTermStructureHandle:
    return ql.YieldTermStructureHandle(ql.FlatForward(TODAY, rate, YEARS))


def put(expiry: float, coarse: ql.PricingEngine, fine: ql.PricingEngine) -> tuple[float, float]:
    exercise = ql.AmericanExercise(TODAY, TODAY + round(360 * expiry))
    option = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Put, STRIKE), exercise)
    prices = []
    for engine in coarse, fine:
        option.setPricingEngine(engine)
        prices.append(option.NPV())
    return round(2 * prices[1] - prices[0], 5), round(abs(prices[1] - prices[0]), 5)


def main() -> None:
    for spot, vol, expiry in itertools.product((85, 100, 120), (0.15, 0.5), (0.25, 1, 5)):
        vols = ql.BlackVolTermStructureHandle(
            ql.BlackConstantVol(TODAY, ql.NullCalendar(), vol, YEARS)
        )
        quote = ql.QuoteHandle(ql.SimpleQuote(spot))
        process = ql.BlackScholesMertonProcess(quote, flat(YIELD), flat(RATE), vols)
        engines = (ql.FdBlackScholesVanillaEngine(process, steps, 3000) for steps in (2000, 4000))
        print(f"{(spot, vol, expiry, *put(expiry, *engines))},", flush=True)
    for name, spot, expiry in itertools.product(HESTONS, (85, 100, 120), (0.25, 2)):
        quote = ql.QuoteHandle(ql.SimpleQuote(spot))
        model = ql.HestonModel(ql.HestonProcess(flat(RATE), flat(YIELD), quote, *HESTONS[name]))
        engines = (ql.FdHestonVanillaEngine(model, steps, 400, 100) for steps in (200, 400))
        print(f"{(name, spot, expiry, *put(expiry, *engines))},", flush=True)


if __name__ == "__main__":
    main()
