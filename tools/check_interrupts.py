"""Measure how long Ctrl-C can go unhandled in each kind of long run, and how long it then takes.

python tools/check_interrupts.py [WORD]...

A timer sends a harmless signal every 10 ms, so the longest gap between two calls of its handler is
the longest that Ctrl-C would have waited. After RUN_SECONDS the handler interrupts the run.
"""

import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

import mccore
import mcpy as mc

RUN_SECONDS = 4  # long enough for a run to get past its set-up
LIMIT = 1  # seconds from Ctrl-C to the end of the call, above which a run fails

GBM = mc.GBM(spot=100, vol=0.2, rate=0.05)
TERMS = {"spot": 100, "v0": 0.04, "kappa": 2, "theta": 0.04, "sigma": 1, "rho": -0.7, "rate": 0.05}
HESTON = mc.Heston(**TERMS)
JUMPS = {"jump_rate": 1, "jump_return": -0.1, "jump_vol": 0.1}
SVCJ = mc.SVCJ(**TERMS, **JUMPS, var_jump_mean=0.05, jump_slope=-0.3)
MARLIM = mc.Marlim(spot=20, level=20, kappa=0.3, vol=0.2, jump_rate=1)
ASSETS = mc.MultiGBM(spots=[100] * 100, vols=[0.2] * 100, corr=np.eye(100), divs=[0.1] * 100)
CALL, AMERICAN = mc.European(strike=100, expiry=1), mc.American(strike=100, expiry=1, kind="put")
BERMUDAN = mc.Bermudan(strike=100, exercise=[0.2, 0.4, 0.6, 0.8, 1], kind="put")
BEST = mc.Bermudan(strike=100, exercise=[0.5, 1, 1.5], on="max")
HISTORY = 50 * np.exp(np.random.default_rng(1).standard_t(4, 10**6).cumsum() / 1000)
INTEGRATED_VARIANCE = mccore.IntegratedVariance(
    kappa=2, theta=0.04, sigma=1, dt=1, v_start=0.04, v_end=0.01
)
STORE = mc.Storage(dates=np.arange(365) / 365, capacity=999, inject=7, withdraw=11)
SWING = mc.Swing(strike=100, exercise=STORE.dates, rights=200)
MARKET = mc.Market(assets={"A": HESTON, "B": SVCJ, "C": GBM}, corr=0.5)
BOOK = mc.Portfolio(
    positions=[
        mc.Position(product=replace(option, strike=strike), asset=asset)
        for option in (CALL, AMERICAN) for strike in range(80, 120) for asset in "ABC"
    ]
)  # fmt: skip
QUOTES = {"strike": np.tile(np.linspace(70, 130, 20), 10), "expiry": np.repeat(range(1, 11), 20)}


def asian(dates: int, power: float = 1) -> mc.Asian:
    return mc.Asian(strike=100, fixings=np.linspace(0, 1, dates) ** power)


def on_a_surface() -> mc.StochasticLocalVol:
    surface = mc.VolSurface(spot=100, implied_vol=0.2, **QUOTES)
    variance = {name: TERMS[name] for name in ("v0", "kappa", "theta", "sigma", "rho")}
    return mc.StochasticLocalVol(surface=surface, **variance)


def wander(c: Any, t: float, state: int) -> dict[int, object]:  # noqa: ANN401
    return {state + step: step * state * c.spot(t) for step in range(-5, 6)}


def strip(c: Any) -> None:  # noqa: ANN401
    for day in range(1, 70_000):
        c.pay(day / 10_000, np.maximum(c.spot(day / 10_000) - 100, 0))


def walk(state: Any, t: Any, dt: Any, z: Any) -> dict[str, object]:  # noqa: ANN401
    return {"spot": state["spot"] * (1 + 0.2 * np.sqrt(dt) * z[0])}


def daily_note(**terms: Any) -> mc.Autocallable:  # noqa: ANN401
    dates, days = np.arange(1, 21) / 4, np.arange(1, 1261) / 252
    return mc.Autocallable(
        dates=dates, initial=100, coupon=0.02, knock_in=0.6, monitoring=days, **terms
    )


def on(pool: Callable[[int], ThreadPoolExecutor | ProcessPoolExecutor]) -> None:
    with pool(2) as executor:
        mc.price(CALL, HESTON, paths=1e11, executor=executor)


price = partial(mc.price, paths=1e10)
RUNS: dict[str, Callable[[], object]] = {
    "many paths": lambda: price(CALL, HESTON),
    "one thread": lambda: price(CALL, HESTON, threads=1),
    "a pool of threads": lambda: on(ThreadPoolExecutor),
    "a pool of processes": lambda: on(ProcessPoolExecutor),
    "a million exact steps": lambda: price(CALL, HESTON, steps=1e6),
    "a million Euler steps": lambda: price(CALL, HESTON, steps=1e6, scheme="euler"),
    "a million dates": lambda: price(asian(10**6), GBM),
    "many tables": lambda: price(asian(2000, 2), HESTON),
    "many step lengths": lambda: price(asian(10**5, 2), HESTON),
    "broadie-kaya, daily": lambda: price(asian(252), HESTON, scheme="broadie-kaya", threads=1),
    "SVCJ, many jumps": lambda: price(CALL, replace(SVCJ, jump_rate=1e5)),
    "SVCJ, some jumps": lambda: price(CALL, replace(SVCJ, jump_rate=100), threads=1),
    "Marlim, many jumps": lambda: price(CALL, replace(MARLIM, jump_rate=1e6)),
    "a long list": lambda: price([replace(CALL, strike=k / 100) for k in range(20_000)], HESTON),
    "a custom payoff": lambda: price(mc.Custom(dates=[1], payoff=lambda p: p.spot[:, 0]), GBM),
    "a leverage to 90 years": lambda: price(replace(CALL, expiry=90), on_a_surface()),
    "a million local steps": lambda: price(CALL, on_a_surface(), steps=1e6),
    "tol": lambda: mc.price(CALL, HESTON, tol=1e-8, paths=1e11),
    "greeks": lambda: mc.greeks(AMERICAN, HESTON, paths=1e8),
    "adjoints": lambda: mc.greeks(asian(2500), GBM, "all", paths=1e9),
    "vega by quote": lambda: mc.greeks(CALL, on_a_surface(), "model.surface", paths=2**14),
    "American": lambda: price(AMERICAN, SVCJ),
    "many exercise dates": lambda: price(replace(BERMUDAN, exercise=asian(9999).fixings), GBM),
    "exercise on 100 assets": lambda: price(BEST, ASSETS),
    "a wide basis": lambda: price(BERMUDAN, HESTON, basis=12),
    "dual": lambda: mc.bounds(AMERICAN, GBM, paths=4096, outer=10**5),
    "tree": lambda: mc.bounds(BERMUDAN, GBM, method="tree", branches=30, paths=100),
    "a daily store": lambda: price(STORE, MARLIM),
    "many states": lambda: price(mc.Switching(dates=STORE.dates, start=0, moves=wander), GBM),
    "bounds with states": lambda: mc.bounds(SWING, HESTON, paths=4096, outer=10**4),
    "cashflows with states": lambda: mc.cashflows(SWING, GBM, paths=2**17).switch_prices(),
    "scenarios": lambda: mc.scenarios(SWING, GBM, {"model.spot": range(50, 150)}),
    "a daily contract": lambda: price(daily_note(), MARKET),
    "a callable contract": lambda: price(daily_note(issuer_call=True), HESTON),
    "its adjoints": lambda: mc.greeks(daily_note(), ASSETS, "all", paths=1e8),
    "a long trace": lambda: price(mc.Contract(terms=strip), GBM),
    "solve": lambda: mc.solve(daily_note(), HESTON, "product.coupon", target=1, paths=1e9),
    "cashflows": lambda: mc.cashflows(daily_note(), MARKET, paths=1e7),
    "a user's model": lambda: price(asian(2500), mc.Process(start={"spot": 100}, step=walk)),
    "a book": lambda: mc.price(BOOK, MARKET),
    "a book's Greeks": lambda: mc.greeks(BOOK, MARKET),
    "a book's risk": lambda: mc.risk(BOOK, MARKET, horizon=0.04),
    "exposure": lambda: mc.exposure(BOOK, MARKET, np.arange(1, 12) / 12),
    "timing": lambda: mc.timing(AMERICAN, HESTON, paths=1e9),
    "risk": lambda: mc.risk(asian(12), HESTON, horizon=0.1, paths=1e7),
    "risk of an asset": lambda: mc.risk(None, GBM, horizon=0.1, paths=3e7),
    "simulate": lambda: mc.simulate(HESTON, np.linspace(0, 1, 100), paths=2e6, scheme="qe"),
    "least squares": lambda: mc.least_squares(
        mc.simulate(GBM, BERMUDAN.exercise, paths=1e7).spot, BERMUDAN.exercise, BERMUDAN,
        rate=0.05, degree=8,
    ),
    "reference": lambda: mc.reference.price(asian(12), SVCJ, paths=1e8),
    "reference, American": lambda: mc.reference.price(AMERICAN, HESTON, paths=1e8),
    "convergence": lambda: mc.convergence(CALL, HESTON),
    "binomial": lambda: mc.analytic.binomial(AMERICAN, GBM, steps=20_000),
    "fit": lambda: mc.fit(mc.Merton, HISTORY, period=1 / 252),
    "fit, Marlim": lambda: mc.fit(mc.Marlim, HISTORY, period=1 / 252),
    "calibrate": lambda: mc.calibrate(
        mc.SVCJ, spot=100, **QUOTES, implied_vol=0.2 + (QUOTES["strike"] / 100 - 1.1) ** 2
    ),
    "Stream": lambda: mccore.Stream(1).noncentral_chisquare(0.5, 30, 3e8),
    "ppf": lambda: INTEGRATED_VARIANCE.ppf(np.linspace(0, 1, 10**7)),
    "bessel_i": lambda: mccore.bessel_i(30.5, np.linspace(0, 50j, 2 * 10**7) + 5),
}  # fmt: skip


def measure(run: Callable[[], object]) -> tuple[float, float]:
    """The longest gap, and the time from the interrupt to the end of the call."""
    handled, raised = [time.perf_counter()], []

    def handle(*_: object) -> None:
        if not raised:
            handled.append(time.perf_counter())
            if handled[-1] > handled[0] + RUN_SECONDS:
                raised.append(handled[-1])
                raise KeyboardInterrupt

    signal.signal(signal.SIGALRM, handle)
    signal.setitimer(signal.ITIMER_REAL, 0.01, 0.01)
    try:
        run()
    except KeyboardInterrupt:
        pass
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
    return float(np.diff(handled).max()), time.perf_counter() - raised[0] if raised else 0


def main() -> int:
    warnings.simplefilter("ignore", RuntimeWarning)
    failed = False
    for name, run in RUNS.items():
        if all(word in name for word in sys.argv[1:]):
            gap, stop = measure(run)
            left = threading.active_count() - 1
            failed |= (bad := gap + stop > LIMIT or left > 0)
            verdict = "  FAILED" * bad
            print(f"{name:<24} waits {gap:.2f} s, stops in {stop:.2f} s, {left} left{verdict}")
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
