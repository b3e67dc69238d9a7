"""Trades that began before today. Each statistical check has a false-alarm rate of 1e-5."""

import datetime
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import mcpy as mc
from truth import LIMIT, assert_within_error_bar

pytestmark = [pytest.mark.one_build, pytest.mark.filterwarnings("ignore:too few")]
START, TODAY = datetime.date(2026, 5, 15), datetime.date(2027, 1, 4)
DATES = mc.schedule(START, "2027-11-15", "2M", "XNYS")
DAYS = mc.schedule("2026-05-14", "2026-12-31", "1D", "XNYS")
PAST, END = sum(each < TODAY for each in DATES), DATES[-1]
TIMES = np.array([(each - TODAY).days / 365 for each in DATES])
RATE, VOL, QUICK = 0.04, 0.3, {"paths": 2**14, "seed": 1}
DISCOUNTS = np.exp(-RATE * TIMES) * (TIMES >= 0)


def model_with(closes, spot=100):
    history = dict(zip(DAYS, np.broadcast_to(closes, len(DAYS)), strict=True))
    return mc.GBM(spot=spot, vol=VOL, rate=RATE, today=TODAY, history=history)


def note(s):
    total, owed, alive = 0, 0, np.ones(len(s), bool)
    for spot, discount in zip(s.T, DISCOUNTS, strict=True):
        owed = owed + 2
        total = total + alive * discount * (owed * (spot >= 90) + 100 * (spot >= 112))
        owed, alive = owed * (spot < 90), alive & (spot < 112)
    return total + alive * discount * np.where(s.min(axis=1) < 85, np.minimum(spot, 100), 100)


def range_accrual(c):
    for date in DATES:
        c.pay(date, c.spot(date) > c.spot(START), settle=date + datetime.timedelta(60))


def at_end(amounts):
    return DISCOUNTS[-1] * amounts


def call(spots, strike=100):
    return at_end(np.maximum(spots - strike, 0))


WATCHED = {"expiry": END, "monitoring": DATES}
SETTLED = np.exp(-RATE * (TIMES + 60 / 365)) * (TIMES + 60 / 365 >= 0)
# Each product, and its discounted payments given the prices `s` on DATES and `first` on START.
CASES = {
    "asian": (mc.Asian(strike=100, fixings=DATES), lambda s, first: call(s.mean(axis=1))),
    "out": (
        mc.Barrier(strike=100, barrier=88, style="down-out", rebate=3, **WATCHED),
        lambda s, first: np.where(s.min(axis=1) > 88, call(s[:, -1]), at_end(3)),
    ),
    "in": (
        mc.Barrier(strike=100, barrier=110, style="up-in", **WATCHED),
        lambda s, first: (s.max(axis=1) >= 110) * call(s[:, -1]),
    ),
    "corridor": (
        mc.DoubleBarrier(strike=100, lower=85, upper=130, style="out", **WATCHED),
        lambda s, first: (abs(s - 107.5).max(axis=1) < 22.5) * call(s[:, -1]),
    ),
    "touch": (mc.Touch(above=110, **WATCHED), lambda s, first: at_end(s.max(axis=1) >= 110)),
    "lookback": (
        mc.Lookback(start_date=START, **WATCHED),
        lambda s, first: call(s[:, -1], np.minimum(s.min(axis=1), first)),
    ),
    "reset": (
        mc.ForwardStart(reset=DATES[2], expiry=END), lambda s, first: call(s[:, -1], s[:, 2]),
    ),
    "variance": (
        mc.VarianceSwap(strike=0.09, fixings=DATES),
        lambda s, first: at_end((np.diff(np.log(s)) ** 2).sum(axis=1) / np.ptp(TIMES) - 0.09),
    ),
    "cliquet": (
        mc.Cliquet(dates=DATES, local_floor=0, local_cap=0.08, start_date=START),
        lambda s, first: at_end((s / np.insert(s, 0, first, 1)[:, :-1] - 1).clip(0, 0.08).sum(1)),
    ),
    "note": (
        mc.Autocallable(
            dates=DATES, initial=100, coupon=0.02, coupon_level=0.9, call_level=1.12, memory=True,
            knock_in=0.85, monitoring=DATES, notional=100,
        ),
        lambda s, first: note(s),
    ),
    "custom": (
        mc.Custom(dates=DATES, payoff=lambda paths: paths.spot - paths.spot[:, :1]),
        lambda s, first: (s - s[:, :1]) @ DISCOUNTS,
    ),
    "contract": (mc.Contract(terms=range_accrual), lambda s, first: (s > first) @ SETTLED),
}  # fmt: skip


@pytest.mark.parametrize("name", CASES)
def test_a_trade_is_worth_what_numpy_pays_on_its_history_and_new_paths(name):
    (product, payments), rng = CASES[name], np.random.default_rng(5)
    for _ in range(8):
        closes = 100 * np.exp(np.cumsum(rng.normal(0, 0.017, len(DAYS) + 1)))
        model, steps = model_with(closes[:-1], closes[-1]), np.diff(TIMES[PAST:], prepend=0)
        moves = rng.normal((RATE - VOL**2 / 2) * steps, VOL * steps**0.5, (10**5, len(steps)))
        known = np.tile([model.history[each] for each in DATES[:PAST]], (len(moves), 1))
        paid = payments(np.hstack([known, model.spot * np.exp(moves.cumsum(axis=1))]), closes[0])
        margin = LIMIT * paid.std() / len(paid) ** 0.5 + 1e-12
        assert_within_error_bar(mc.price(product, model, **QUICK), paid.mean(), margin)
        plain = mc.reference.price(product, model, **QUICK)
        assert_within_error_bar(plain, paid.mean(), margin)


@pytest.mark.parametrize("level", [95, 88])
def test_a_note_in_mid_life_is_the_note_of_its_remaining_dates(level):
    """At 88 it has missed every coupon so far, and is owed them with the next."""
    whole, model = CASES["note"][0], model_with(level)
    coupons = [0.02 * (1 + PAST * (level < 90))] + [0.02] * (len(DATES) - PAST - 1)
    rest = replace(whole, dates=TIMES[PAST:], monitoring=TIMES[PAST:], coupon=coupons)
    found, truth = (mc.greeks(x, model, ["delta", "vega"], **QUICK) for x in (whole, rest))
    for name, each in truth.items():
        assert found[name].value == pytest.approx(each.value, abs=each.stderr)
    found, truth = (mc.price(x, model, reduction=(), **QUICK).value for x in (whole, rest))
    assert found == pytest.approx(truth, rel=1e-12)


def test_a_continuous_barrier_sees_the_closes_from_its_start():
    closes = np.where(np.array(DAYS) == datetime.date(2026, 6, 10), 79, 100)
    model = model_with(closes)
    option = mc.Barrier(
        strike=100, barrier=80, style="down-in", expiry=END, monitoring="continuous"
    )
    new = replace(option, expiry=TIMES[-1])
    prices = [
        mc.analytic.price(replace(option, start_date=each), model)
        for each in (None, START, "2026-06-10", "2026-06-11")
    ]
    vanilla = mc.analytic.price(mc.European(strike=100, expiry=END), model)
    assert prices == [vanilla] * 3 + [mc.analytic.price(new, model)]

    def terms(c):
        c.pay(END, c.touched(START, END, below=80) * (c.low(START, "2026-12-01") + 1))

    assert mc.price(mc.Contract(terms=terms), model, **QUICK).value == pytest.approx(at_end(80))


@pytest.mark.parametrize(
    "product",
    [
        mc.European(strike=1, expiry=DATES[0]), mc.American(strike=1, expiry=DATES[0]),
        CASES["note"][0], mc.Barrier(strike=1, barrier=115, style="up-out", **WATCHED),
        mc.Contract(terms=lambda c: c.pay(DATES[1], c.spot(DATES[0]))),
        mc.Swing(exercise=DATES[:2], strike=1, rights=1),
    ],
    ids=lambda each: type(each).__name__,
)  # fmt: skip
def test_a_trade_that_has_ended_is_worth_nothing(product):
    model = model_with(120)
    found = [mc.price(product, model, **QUICK), *mc.greeks(product, model, **QUICK).values()]
    found += [mc.risk(product, model, horizon="10D", **QUICK).var]
    found += [mc.cashflows(product, model, **QUICK).value, mc.reference.price(product, model)]
    assert {(each.value, each.stderr) for each in found} == {(0, 0)}


def test_a_fixing_today_is_the_spot_and_todays_payment_counts():
    model = replace(model_with(50, spot=103), today=DATES[1])
    assert mc.price(mc.Asian(strike=70, fixings=DATES[:2]), model).value == 6.5


def test_past_options_count_as_unexercised():
    model, put = model_with(50), mc.Bermudan(strike=100, exercise=DATES, kind="put")
    assert mc.price(put, model, **QUICK) == mc.price(
        replace(put, exercise=TIMES[PAST:]), model, **QUICK
    )


def test_a_table_of_closes_is_matched_to_a_markets_assets_and_a_gap_is_named():
    table = pd.DataFrame({"B": 40.0, "other": 1.0, "A": 95.0}, pd.to_datetime(DAYS))
    assets = {"A": mc.GBM(spot=100, vol=0), "B": mc.GBM(spot=50, vol=0)}
    spread = mc.Contract(terms=lambda c: c.pay(END, c.spot(DATES[0], "A") - c.spot(DATES[1], "B")))
    assert mc.price(spread, mc.Market(assets=assets, today=TODAY, history=table)).value == 55
    table.loc[str(DATES[1]), "B"] = np.nan
    with pytest.raises(ValueError, match="history must hold the close of 'B' on 2026-09-15"):
        mc.price(spread, mc.Market(assets=assets, today=TODAY, history=table))


def test_a_list_under_each_date_serves_several_assets():
    history = {each: [95, 70] for each in DATES[:PAST]}
    model = mc.MultiGBM(spots=[100, 90], vols=[0, 0], corr=0, today=TODAY, history=history)
    assert mc.price(CASES["note"][0], model).value == pytest.approx(2 * len(DATES) + 90)


@pytest.mark.parametrize("name", CASES)
def test_a_missing_fixing_is_named(name):
    model = model_with(100)
    model = replace(model, history={x: y for x, y in model.history.items() if x != DATES[2]})
    with pytest.raises(ValueError, match="history must hold the close of the asset on 2026-11-16"):
        mc.price(CASES[name][0], model)


def test_a_fixing_after_the_end_of_a_note_is_not_needed():
    model = replace(model_with(100), history={DATES[0]: 120})
    assert mc.price(CASES["note"][0], model).value == 0


def test_a_fixing_is_given_in_one_place():
    with pytest.raises(ValueError, match="past_fixings must be left out, as the fixing on 2026-07"):
        mc.price(mc.Asian(strike=1, fixings=DATES, past_fixings=[1]), model_with(100))
