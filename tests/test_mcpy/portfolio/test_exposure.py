"""Each check allows 4.5 standard errors, and says where it allows more for its own truth."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, stats

import mcpy as mc
from cases import ZOO, early_on, products_on
from markets import MARKETS, SHORT_RATE
from truth import LIMIT, assert_within_error_bar, black_scholes

pytestmark = pytest.mark.one_build
RATE, VOL = 0.05, 0.3
GBM = mc.GBM(spot=100, vol=VOL, rate=RATE)
FORWARD = mc.Contract(terms=lambda c, strike: c.pay(2, c.spot(2) - strike), params={"strike": 105})
CALL, TIMES = mc.European(strike=100, expiry=2), [0, 0.1, 0.5, 1, 2]


def discounted_forward_exposure(time):
    strike = 105 * np.exp(-RATE * (2 - time))
    return black_scholes(100, strike, time, VOL**2 * time, RATE) if time else 100 - strike


def moved(spots, time, normals):
    return spots * np.exp((RATE - VOL**2 / 2) * time + VOL * time**0.5 * normals)


def test_a_forwards_exposure_is_the_options_formula():
    found = mc.exposure(mc.Position(FORWARD, 10), GBM, [*TIMES, 2.5], level=0.99, seed=1)
    for time, expected, pfe in zip(TIMES, found.expected, found.pfe, strict=False):
        assert_within_error_bar(
            expected, 10 * discounted_forward_exposure(time) * np.exp(RATE * time), 1e-9
        )
        high = moved(100, time, stats.norm.ppf(0.99)) - 105 * np.exp(-RATE * (2 - time))
        assert_within_error_bar(pfe, 10 * high, 1e-9)
        assert max(expected.stderr / expected.value, pfe.stderr / pfe.value) < 0.01
    assert (found.expected[-1].value, found.pfe[-1].value) == (0, 0)


@pytest.mark.parametrize("hazard", [0.03, mc.Curve([1, 2], [0.01, 0.03])])
def test_cva_is_the_integral_of_the_discounted_exposure_over_the_defaults(hazard):
    def loss(time):
        first, second = (0.03, 0.03) if hazard == 0.03 else (0.01, 0.05)
        survival = np.exp(-first * min(time, 1) - second * max(time - 1, 0))
        return 0.6 * (first if time < 1 else second) * survival * discounted_forward_exposure(time)

    found = mc.exposure(FORWARD, GBM, np.arange(1, 25) / 12, seed=1).cva(hazard, recovery=0.4)
    truth = integrate.quad(loss, 0, 2, points=[1])[0]
    assert_within_error_bar(found, truth, 0.002 * truth)  # for the trapezoids
    assert found.stderr < 0.002 * truth


def test_positions_are_netted_and_their_parts_add_up():
    put = mc.Position(replace(CALL, strike=105, kind="put"), -1, id="put")
    book = mc.Portfolio([mc.Position(replace(CALL, strike=105), id="call"), put])
    found, alone = (mc.exposure(each, GBM, TIMES, seed=1) for each in (book, FORWARD))
    for at, (netted, forward) in enumerate(zip(found.expected, alone.expected, strict=True)):
        assert_within_error_bar(netted, forward.value, LIMIT * forward.stderr + 1e-9)
        assert sum(each[at].value for each in found.parts.values()) == pytest.approx(netted.value)
    short = mc.Position(mc.Asian(strike=100, fixings=[0.5, 1]), -1)
    assert {each.value for each in mc.exposure(short, GBM, TIMES, seed=1).expected} == {0}


def test_an_americans_exposure_is_that_of_a_lattice_on_every_path():
    """The lattice values each node, and carries the probability of reaching it unexercised."""
    steps, times = 2000, [0.1, 0.25, 0.33, 0.5, 0.77, 0.9]
    up, values, stays = np.exp(VOL * steps**-0.5), [], []
    rise, later = (np.exp(RATE / steps) - 1 / up) / (up - 1 / up), np.zeros(steps + 2)
    for step in range(steps, -1, -1):
        exercise = 115 - 100 * up ** np.arange(-step, step + 1, 2)
        held = np.exp(-RATE / steps) * (rise * later[1:] + (1 - rise) * later[:-1])
        values.insert(0, later := np.maximum(held, exercise))
        stays.insert(0, held >= exercise)
    alive = [np.ones(1)]
    for step in range(steps):
        alive.append(np.convolve(alive[-1] * stays[step], [1 - rise, rise]))
    found = mc.exposure(mc.American(strike=115, expiry=1, kind="put"), GBM, times, seed=1)
    for time, expected, pfe in zip(times, found.expected, found.pfe, strict=True):
        value, weight = values[round(time * steps)], alive[round(time * steps)]
        assert_within_error_bar(expected, value @ weight, 0.01 * (value @ weight))
        high = np.interp(0.05, np.cumsum(weight) - weight / 2, value)
        assert_within_error_bar(pfe, high, 0.02 * high)  # its dates blur the boundary


def test_an_autocallables_exposure_is_that_of_nested_simulation():
    dates, rng = np.arange(1, 7) / 4, np.random.default_rng(1)
    note = mc.Autocallable(
        dates=dates, initial=100, coupon=0.03, coupon_level=0.85, memory=True, knock_in=0.7,
        monitoring=dates, notional=100,
    )  # fmt: skip

    def stepped(spots, time):
        first, second = rng.standard_normal((2, *spots.shape[1:]))
        return moved(spots, time, np.array([first, 0.6 * first + 0.8 * second]))

    def follow(state, start, end):
        spots, alive, owed, is_in = state
        paid, time = 0, start
        for date in dates[(dates > start) & (dates <= end)]:
            spots, time = stepped(spots, date - time), date
            worst, owed = spots.min(axis=0), owed + 3
            is_in = is_in | (worst < 70)
            last = np.where(is_in, worst, 100) * (date == dates[-1])
            flows = owed * (worst >= 85) + np.where(worst >= 100, 100, last)
            paid = paid + alive * flows * np.exp(-RATE * (date - start))
            alive, owed = alive & (worst < 100), owed * (worst < 85)
        return (stepped(spots, end - time), alive, owed, is_in), paid

    outer, inner, times = 4000, 500, [0.1, 0.6, 1.1]
    model = mc.MultiGBM(spots=[100, 100], vols=VOL, corr=0.6, rate=RATE)
    found = mc.exposure(note, model, times, level=0.9, seed=1)
    for time, expected, pfe in zip(times, found.expected, found.pfe, strict=True):
        (spots, *rest), _ = follow((np.full((2, 25 * outer, 1), 100.0), True, 0, False), 0, time)
        rest = [np.broadcast_to(each, spots.shape[1:]) for each in rest]
        plain = follow((spots, *rest), time, dates[-1])[1]
        assert_within_error_bar(expected, plain.mean(), LIMIT * plain.std() / plain.size**0.5)
        branched = spots[:, :outer].repeat(inner, axis=2), *(each[:outer] for each in rest)
        nested = follow(branched, time, dates[-1])[1].mean(axis=1)
        low, high = np.quantile(nested, 0.9 + LIMIT * (0.09 / outer) ** 0.5 * np.array([-1, 1]))
        assert low - 0.5 < pfe < high + 0.5  # a nested value has an error of up to 0.8


def test_a_payment_is_owed_until_it_is_settled():
    late = mc.Contract(terms=lambda c: c.pay(1, c.spot(1), settle=1.5))
    found = mc.exposure(late, GBM, [0.5, 1.25, 1.5, 1.6], seed=1)
    for time, expected in zip([0.5, 1.25, 1.5], found.expected, strict=False):
        assert_within_error_bar(expected, 100 * np.exp(RATE * (time - 0.5)), 1e-9)
    assert found.expected[-1].value == 0


def test_a_knocked_out_option_has_no_exposure_and_a_living_one_has_its_formula():
    option = mc.Barrier(strike=100, barrier=95, style="down-out", expiry=1, monitoring="continuous")
    found = mc.exposure(option, GBM, [0.5], level=0.8, seed=1)
    assert_within_error_bar(found.expected[0], mc.analytic.price(option, GBM) * np.exp(RATE / 2))
    assert mc.exposure(option, GBM, [0.5], level=0.75, seed=1).pfe[0].value == 0  # 81% are out


def test_a_swings_exposure_falls_as_its_rights_are_used():
    """With a right for every date, it is a strip of options."""
    dates = [0.25, 0.5, 0.75, 1]
    found = mc.exposure(mc.Swing(strike=100, exercise=dates, rights=4), GBM, [0.3, 0.75], seed=1)
    for time, expected in zip(found.times, found.expected, strict=True):
        strip = sum(black_scholes(100, 100, x, VOL**2 * x, RATE) for x in dates if x >= time)
        assert_within_error_bar(expected, strip * np.exp(RATE * time))
        assert expected.stderr < 0.005 * strip


def test_a_bond_is_discounted_along_each_path_of_the_rate():
    market = mc.Market(assets={"A": GBM}, short_rate=SHORT_RATE)
    found = mc.exposure(mc.Contract(terms=lambda c: c.pay(5, 100)), market, [1, 2, 3], seed=1)
    assert_within_error_bar(found.cva(0.1, 0), 100 * np.exp(-5 * RATE) * -np.expm1(-0.3), 0.005)
    assert found.pfe[1] > 1.1 * found.expected[1]


MODELS = ZOO | {name: MARKETS[name] for name in ("random rates", "quanto Heston", "LocalVol")}


@pytest.mark.costly
@pytest.mark.filterwarnings("ignore:.*too few")
@pytest.mark.parametrize("name", MODELS)
def test_what_pays_only_at_its_end_keeps_its_price_under_every_model(name):
    """At a hazard so high that default comes at once, `cva` is a discounted exposure."""
    model = MODELS[name]
    like = mc.GBM(spot=model._spots[0], vol=0.2) if isinstance(model, mc.Market) else model
    for key, product in (products_on(like) | early_on(like)).items():
        price = mc.price(product, model, paths=2**14, seed=2)
        if key in early_on(like) and price.stderr == 0:  # as under OU, where it is exercised today
            with pytest.warns(RuntimeWarning, match="best exercised today"):
                found = mc.exposure(product, model, [0.125], paths=2**13, inner=2**13, seed=1)
            assert found.expected[0].value == 0
        elif price > 0 and not isinstance(product, mc.Custom | mc.VarianceSwap):
            found = mc.exposure(product, model, [0.125], paths=2**13, inner=2**13, seed=1)
            later = 2 * found.cva(100, 0) - mc.price(mc.Position(product), model, seed=1).value
            allowed = LIMIT * (price.stderr + later.stderr) + 0.005 * price.value
            is_early = key in early_on(like)
            assert -allowed - is_early * price.value <= later - price.value <= allowed, key


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: mc.exposure(CALL, GBM, [0]), "times must hold 1 to 2,000 dates, the last"),
        (lambda: mc.exposure(CALL, GBM, [1, 0.5]), "times must be in rising order"),
        (
            lambda: mc.exposure(CALL, GBM, 1, level=95),
            "level must be .* got 95. Is it a percentage",
        ),
        (lambda: mc.exposure(CALL, GBM, 1, paths=10), "paths must be at least 100"),
        (
            lambda: mc.exposure(CALL, GBM, 1).cva(0.02, 40),
            "recovery must be .* got 40.* percentage",
        ),
        (lambda: mc.exposure(CALL, GBM, 1).cva(-0.02, 0.4), "hazard must be .* got -0.02"),
    ],
)
def test_a_bad_argument_is_named(call, words):
    with pytest.raises(ValueError, match=words):
        call()
