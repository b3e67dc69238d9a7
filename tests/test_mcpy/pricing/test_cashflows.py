"""Each comparison is at 4.5 standard errors, and together they give one false alarm in 2,000."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import lattice
import mcpy as mc
from cases import ZOO, early_on, products_on
from contracts import (
    CALLABLE,
    CALLABLE_VALUE,
    ONE,
    PHOENIX,
    PHOENIX_VALUE,
    QUARTERS,
    THREE,
    contract,
)
from truth import LIMIT, assert_within_error_bar

RUN = {"paths": 2**15, "seed": 1}
PRODUCTS = products_on(ONE) | early_on(ONE)


def test_the_phoenix_has_its_published_life():
    found = mc.cashflows(PHOENIX, THREE, paths=2**17, seed=1)
    assert_within_error_bar(found.value, PHOENIX_VALUE, 0.002)
    assert_within_error_bar(found.life, 1.6735, 2e-4)
    assert found.times.tolist() == QUARTERS
    assert found.end_probability[0] == pytest.approx(0.2495, abs=0.002)
    assert found.end_probability @ found.times == pytest.approx(found.life.value)
    assert list(found.by_name) == ["coupons", "called", "redemption"]
    assert sum(map(float, found.by_name.values())) == pytest.approx(found.value.value)
    table = found.to_pandas()
    assert (table.end_probability.cumsum() + table.survival).tolist() == pytest.approx([1] * 12)
    assert str(found).splitlines()[1].split()[0] == "coupons"


@pytest.mark.parametrize("product", PRODUCTS.values(), ids=PRODUCTS)
def test_every_product_has_cash_flows(product):
    found, price = mc.cashflows(product, ONE, **RUN), mc.price(product, ONE, paths=2**15, seed=2)
    bias = 0.005 * price.value * (not price.exact)
    assert_within_error_bar(found.value, price.value, LIMIT * price.stderr + bias)
    assert found.end_probability.sum() == pytest.approx(1)
    assert found.end_probability @ found.times == pytest.approx(found.life.value)
    assert found.quantile(np.linspace(0, 1, 2001)[1::2]).mean() == pytest.approx(
        price.value, abs=0.01 * found.quantile(0.999)
    )


@pytest.mark.parametrize(("measure", "drift"), [("risk-neutral", 0.02), ("real", 0.07)])
def test_quantiles_and_reports_follow_the_measure(measure, drift):
    def terms(c):
        c.pay(2, c.spot(2))
        c.report("last", c.spot(2))

    found = mc.cashflows(contract(terms), replace(ONE, premium=0.05), measure=measure, **RUN)
    assert_within_error_bar(found.reports["last"], 100 * np.exp(2 * drift))
    total = stats.lognorm(0.25 * np.sqrt(2), scale=100 * np.exp(2 * drift - 0.0625 - 0.06))
    assert found.quantile([0.05, 0.5]) == pytest.approx(total.ppf([0.05, 0.5]), rel=0.005)
    assert list(found.by_name) == ["other"]


def test_a_continuous_barrier_pays_all_or_nothing_on_each_path():
    touch = mc.Touch(expiry=1, below=80, monitoring="continuous")
    found = mc.cashflows(touch, ONE, **RUN).quantile(np.linspace(0, 1, 50))
    assert np.unique(found.round(12)) == pytest.approx([0, np.exp(-0.03)])


def test_a_bermudan_ends_when_a_lattice_says():
    option = mc.Bermudan(strike=105, exercise=QUARTERS[:4], kind="put")
    truth = lattice.bermudan(option, ONE).by_date(0)
    assert mc.cashflows(option, ONE, **RUN).end_probability[:3] == pytest.approx(
        truth[:3], abs=0.01
    )


def test_a_callable_note_is_called_under_its_policy():
    found = mc.cashflows(CALLABLE, ONE, **RUN)
    assert_within_error_bar(found.value, CALLABLE_VALUE, 0.05)
    calls = 100 * found.end_probability[:-1] @ np.exp(-0.03 * found.times[:-1])
    assert found.by_name["called"].value == pytest.approx(calls)


def test_a_tolerance_applies_to_the_value():
    assert mc.cashflows(PHOENIX, THREE, tol=0.05, seed=1).value.stderr <= 0.05


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: mc.cashflows(PHOENIX, THREE, measure="physical"), "measure must be"),
        (lambda: mc.cashflows(PHOENIX, THREE, reduction="control"), "reduction must be 'auto' or"),
        (lambda: mc.cashflows([PHOENIX], THREE), "product must be"),
        (lambda: mc.cashflows(PHOENIX, ZOO["MultiGBM"], paths=64).quantile(95), "p must.*percent"),
    ],
)
def test_bad_arguments_are_refused(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()
