"""Broadie and Kaya (2004), on the exact simulation of stochastic volatility and affine jumps."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from mcpy import analytic
from mcpy.models import SVCJ, Bates, Heston, Model
from mcpy.pricing.price import Options
from mcpy.products import European, ForwardStart
from mcpy.studies.convergence import convergence
from mcpy.studies.sources.findings import (
    PLAIN,
    TOO_NOISY,
    Effort,
    Finding,
    Measured,
    Part,
    claim,
    figure,
)

CASES: dict[str, tuple[European, Model]] = {
    "SV 1": (
        European(strike=100, expiry=1),
        Heston(spot=100, v0=0.010201, kappa=6.21, theta=0.019, sigma=0.61, rho=-0.7, rate=0.0319),
    ),
    "SV 2": (
        European(strike=100, expiry=5),
        Heston(spot=100, v0=0.09, kappa=2, theta=0.09, sigma=1, rho=-0.3, rate=0.05),
    ),
    "SVJ": (
        European(strike=100, expiry=5),
        Bates(
            spot=100, v0=0.008836, kappa=3.99, theta=0.014, sigma=0.27, rho=-0.79, rate=0.0319,
            jump_rate=0.11, jump_return=-0.12, jump_vol=0.15,
        ),
    ),
    "SVCJ": (
        European(strike=100, expiry=1),
        SVCJ(
            spot=100, v0=0.007569, kappa=3.46, theta=0.008, sigma=0.14, rho=-0.82, rate=0.0319,
            jump_rate=0.47, jump_return=-0.1, jump_vol=0.0001, var_jump_mean=0.05, jump_slope=-0.38,
        ),
    ),
}  # fmt: skip
PRICES = {"SV 1": "6.8061", "SV 2": "34.9998", "SVJ": "20.1642", "SVCJ": "6.8619"}
ERRORS = {"SV 1": "0.0186", "SV 2": "0.1464", "SVJ": "0.0560", "SVCJ": "0.0184"}  # at 160,000 paths
CONDITIONAL_ERRORS = {"SV 1": "0.0099", "SV 2": "0.0199"}
SV_STEPS = (10, 20, 40, 80, 100, 160, 200, 320, 400, 800, 1000)
BIASES = {  # Those of SVCJ are printed without their sign.
    "SV 1": "0.5348 0.3897 0.2667 0.1745 0.1543 0.1156 0.1003 0.0739 0.0662 0.0395 0.0364",
    "SV 2": "6.0489 4.5423 3.2997 2.4358 2.1962 1.7914 1.6413 1.3501 1.2151 0.9265 0.8408",
    "SVJ": "0.5902 0.2834 0.1322",
    "SVCJ": "-0.0148 -0.0090 -0.0050",
}
CONDITIONAL_BIASES = {"SV 1": "0.1574", "SV 2": "2.1046"}  # at 100 steps
FORWARD_STARTS = {  # the estimate, its error and paths, the plain one's error, and the truth
    "SV 1": ("6.9708", 0.0088, 8600, "0.0778", "6.953918†"),
    "SVJ": ("6.8978", 0.0149, 2800, "0.0777", "6.900902†"),
    "SVCJ": ("7.0593", 0.0136, 3300, "0.0798", "7.062509†"),
}


def _exact(name: str, effort: Effort) -> Iterator[Finding]:
    case, price = CASES[name], PRICES[name]
    yield figure(f"{name}: price by Fourier integral", price, analytic.price(*case))
    yield figure(f"{name}: price, exact", price, effort.price(*case, paths=effort.paths(2**20)))
    published = effort.price(*case, scheme="broadie-kaya", paths=effort.paths(2**15))
    yield figure(f"{name}: price, as published", price, published)
    # The paper's errors are themselves estimates, good to a per cent or two.
    for reduction, errors in ((), ERRORS), (("conditional",), CONDITIONAL_ERRORS):
        if name in errors:
            found = effort.price(*case, paths=160_000, sampling="pseudo", reduction=reduction)
            item = ", ".join([f"{name}: RMS error at 160,000 paths", *reduction])
            yield figure(item, errors[name], found.stderr, noise=0.012 * found.stderr)


def _bias(name: str, effort: Effort, published: str, item: str, options: Options) -> Finding:
    found = effort.price(*CASES[name], **(options | Options(scheme="euler", sampling="sobol")))
    bias = Measured(found.value - analytic.price(*CASES[name]), found.stderr)
    theirs = 4e7 if name.startswith("SV ") else 5e8  # paths
    noise = float(ERRORS[name]) * math.sqrt(160_000 / theirs)
    return figure(f"{name}: {item}", published, bias, noise=noise)


def _euler(name: str, effort: Effort) -> Iterator[Finding]:
    paths = effort.paths({"SVJ": 2**21, "SVCJ": 2**23}.get(name, 2**19))
    for steps, published in zip(SV_STEPS, BIASES[name].split(), strict=False):
        if steps <= 100 or not effort.quick:
            options = Options(paths=paths, steps=steps, reduction=())
            yield _bias(name, effort, published, f"Euler's bias, {steps:,} steps", options)
    if name in CONDITIONAL_BIASES:
        options = Options(paths=paths, steps=100, reduction="conditional")
        yield _bias(name, effort, CONDITIONAL_BIASES[name], "the same, 100, conditional", options)


def _orders(name: str, effort: Effort) -> Iterator[Finding]:
    """Figures 1 to 6. The verdicts go by paths times steps, which no busy machine can move."""
    has_jumps = "jumps" in CASES[name][1]._states
    if has_jumps and effort.quick:
        return
    budgets = [2_500 * 4**size for size in (range(2) if effort.quick else range(1, 4 + has_jumps))]
    study = partial(convergence, *CASES[name], seed=effort.seed, threads=effort.threads)
    first = study(schemes="exact", paths=[2**14, 2**18] if effort.quick else None)
    steps = [round(math.sqrt(paths) / (10 if has_jumps else 1)) for paths in budgets]
    second = study(schemes="euler", paths=budgets, steps=steps)
    orders = first.orders | second.orders
    effort.studies[name] = replace(first, runs=first.runs + second.runs, orders=orders)

    exact, euler = (orders[scheme].work or 0 for scheme in ("exact", "euler"))
    item = f"{name}: order of the error in work"
    yield claim(f"{item}, exact", "1/2", f"{exact:.2f}", abs(exact - 0.5) < 0.08)
    if has_jumps:  # whose small bias leaves the order uncertain by about 0.03
        found = claim(f"{item}, Euler", "under 1/2", f"{euler:.2f}", euler < 0.6)
        yield found._replace(verdict=TOO_NOISY) if 0.47 < euler < 0.6 else found
    else:
        yield claim(f"{item}, Euler", "1/3 or less", f"{euler:.2f}", 0 < euler < 1 / 3)
        order, item = orders["euler"].bias or 0, f"{name}: order of Euler's bias in steps"
        yield claim(item, "about 1/2, not 1", f"{order:.2f}", 0.1 < order < 0.9)


def _forward_starts(effort: Effort) -> Iterator[Finding]:
    option = ForwardStart(reset=1, expiry=2)
    for name, (published, error, paths, plain_error, true) in FORWARD_STARTS.items():
        model, item = CASES[name][1], f"{name}: forward start"
        found = effort.price(option, model, paths=paths, sampling="pseudo", reduction="conditional")
        yield figure(f"{item}, formula estimator", published, found, noise=error)
        # Ours is less, as it also integrates out the price's own normal.
        ours = f"{found.stderr:.4f}"
        yield claim(f"{item}, its error", f"{error} or less", ours, found.stderr < error)
        plain = effort.price(option, model, **(PLAIN | Options(paths=10_000))).stderr
        yield figure(f"{item}, plain error", plain_error, plain, noise=0.017 * plain)
        yield figure(f"{item}, exact", true, effort.price(option, model, paths=effort.paths(2**19)))


PARTS: list[Part] = [
    *(partial(part, name) for part in (_exact, _euler, _orders) for name in CASES),
    _forward_starts,
]
