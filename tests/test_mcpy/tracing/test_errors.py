"""A mistake in a contract's function is refused at the user's own line, with what to do instead."""

import math

import numpy as np
import pytest
from scipy import special, stats

import mcpy as mc
from contracts import ONE, THREE, contract, phoenix
from mcpy.tracing import graph

MISTAKES = [
    (lambda c: c.pay(0.5, c.spot(0.75) + 1), "payment at 0.5 uses the spot at 0.75, which is not"),
    (lambda c: c.end(1, when=c.low(0, 2) < 90), "end at 1 uses an extreme price at 2"),
    (lambda c: c.option(1, c.draw("R", 2, stats.norm())), "option at 1 uses a draw at 2"),
    (lambda c: c.pay(1, c.spot(2), settle=2), "payment at 1 uses the spot at 2"),
    (lambda c: c.pay(1, c.bond(2, 3)), "uses a bond.* at 2"),
    (lambda c: c.pay(1, 1 if c.spot(1) > 1 else 0), "Python's if, .*np.where"),
    (lambda c: c.pay(1, max(c.spot(1) - 100, 0)), "max and min .*np.maximum"),
    (lambda c: c.pay(1, c.spot(1) > 1 and c.spot(1) < 2), "and, or, not"),
    (lambda c: c.pay(1, 90 < c.spot(1) < 110), "Python's if"),
    (lambda c: c.pay(2, np.max([c.spot(1), c.spot(2)])), r"np.stack\(\[...\]\).max\(\)"),
    (lambda c: c.pay(1, (c.spot(1) > 1) & c.spot(1) < 2), r"write \(a > b\) & \(c > d\)"),
    (lambda c: c.pay(1, math.exp(c.spot(1))), "the math module.*np.exp"),
    (lambda c: c.pay(1, round(c.spot(1))), "cannot become a plain number"),
    (lambda c: c.pay(1, np.arctan(c.spot(1))), "arctan cannot act on a simulated value.*interp"),
    (lambda c: c.pay(1, special.gamma(c.spot(1))), "gamma cannot act"),
    (lambda c: c.pay(2, np.median(c.spot([1, 2]))), "median cannot act"),
    (lambda c: c.pay(2, np.max(c.spot(2), 0)), "no axis 0.*use np.maximum"),
    (lambda c: c.pay(2, c.spot([1, 2])), "amount must be one value, got a vector of 2"),
    (lambda c: c.pay(2, c.spot([1, 2])[c.spot(1) > 1]), "index cannot be a simulated value"),
    (lambda c: c.pay(2, c.spot([1, 2]) @ [1, 2, 3]), "@ needs 2 numbers"),
    (lambda c: c.pay(1, c.spot(-1)), "t must be at least 0, got -1"),
    (lambda c: c.pay(c.spot(1), 1), "t must be a plain number of years"),
    (lambda c: c.pay("a year", 1), "t must be a number"),
    (lambda c: c.pay(1, c.spot(1, asset=1)), "asset must be"),
    (lambda c: c.pay(1, 1, settle=0.5), "settle must not come before 1, got 0.5"),
    (lambda c: c.pay(1, c.futures(1, 0.5)), "delivery must not come before 1"),
    (lambda c: c.pay(1, c.low(1, 0.5)), "end must not come before 1"),
    (lambda c: c.pay(1, c.touched(0, 1)), "touched needs a barrier"),
    (lambda c: c.pay(1, c.touched(0, 1, 110, 90)), "below must be under above"),
    (lambda c: c.pay(1, c.state("jumps", 1)), "name must be one of 'spot'"),
    (lambda c: c.option(1, 1, by="bank"), "by must be one of 'holder', 'issuer'"),
    (lambda c: c.pay(1, c.draw("R", 0, 5)), "distribution must be a frozen SciPy"),
    (lambda c: c.pay(1, c.draw("R", 0, stats.norm([0, 1]))), "distribution must be of one number"),
    (lambda c: [c.draw("R", 0, stats.norm(x)) for x in (0, 1)], "One name is one variable"),
    (lambda c: [c.report("x", x) for x in (0, 1)], "name of its own"),
    (lambda c: c.end(1, 100), r"when must be a condition.*c.end\(t, pay="),
    (lambda c: c.end(1, np.minimum(c.spot(1), 100)), "when must be a condition"),
    (lambda c: c.pay(1, c.discount(1)), "c has no 'discount'. Its calls are spot, variance"),
    (lambda c: c.pay(2, c.spot([1, 2]).argmin()), r"has no 'argmin'.*x == x.min\(\)"),
    (lambda c: np.stack([c.spot([1, 2])] * 2), "a vector cannot hold vectors"),
    (lambda c: c.pay(1, np.nan), "amount must be a number, got NaN"),
    (lambda c: c.pay(1, None), "expected a number or a simulated value, got None"),
    (lambda c: c.pay(1, {}["x"]), "KeyError: 'x'"),
    (lambda c: c.pay(1, np.log(c.spot(1) - 90)), "payment at 1 is NaN or infinite on some paths"),
    (lambda c: c.end(1, c.spot(1) > 0, 1 / (c.spot(1) > 70)), "end at 1 is NaN or infinite"),
    (lambda c: c.option(1, np.sqrt(c.spot(1) - 90)), "option at 1 is NaN"),
    (lambda c: c.pay(1, np.maximum(np.log(c.spot(1) - 90), 0)), "payment at 1 is NaN"),
]


@pytest.mark.parametrize(("terms", "message"), MISTAKES)
def test_a_mistake_is_reported_at_its_line(terms, message):
    line = terms.__code__.co_firstlineno
    with pytest.raises(ValueError, match=rf"^test_errors.py, line {line}: .*(?:{message})"):
        mc.price(contract(terms), ONE, paths=2**12, seed=1)


@pytest.mark.parametrize("job", [mc.price, mc.cashflows, mc.greeks, mc.reference.price])
def test_every_job_names_the_first_payment_that_is_nan(job):
    def terms(c):
        c.pay(1, np.where(c.spot(1) > 90, np.log(c.spot(1) - 90), 0))
        c.pay(3, np.sqrt(c.spot(3) - 90))
        c.pay(2, np.sqrt(c.spot(2) - 90))

    with pytest.raises(ValueError, match=rf"line {terms.__code__.co_firstlineno + 3}: the payment"):
        job(contract(terms), ONE, paths=2**12, seed=1)


def test_a_nan_that_reaches_no_payment_is_harmless():
    def terms(c):
        c.pay(1, np.where(c.spot(1) > 100, np.sqrt(c.spot(1) - 100) ** 2, 0))
        c.end(1, when=c.spot(1) <= 100)
        c.pay(2, 0 * np.log(c.spot(1) - 100))

    call = mc.analytic.price(mc.European(strike=100, expiry=1), ONE)
    assert mc.price(contract(terms), ONE, paths=2**14, seed=1).value == pytest.approx(
        call, rel=1e-3
    )


def test_a_fault_in_a_helper_is_reported_at_the_helpers_line():
    def helper(x):
        return max(x, 0)

    line = helper.__code__.co_firstlineno + 1
    with pytest.raises(TypeError, match=rf"line {line}: .*\n    return max\(x, 0\)"):
        mc.price(contract(lambda c: c.pay(1, helper(c.spot(1)))), ONE)


@pytest.mark.parametrize(
    "terms", [lambda c, n: range(n), lambda c, n: c.pay(n, 1), lambda c, n: n > 1 and c.pay(1, 1)]
)
def test_a_param_that_is_used_as_a_plain_number_is_sent_to_fixed(terms):
    with pytest.raises(ValueError, match="in `fixed`"):
        mc.price(contract(terms, n=3), ONE)


RNG = np.random.default_rng(1)


@pytest.mark.parametrize(
    "size", [lambda: RNG.lognormal(), lambda: np.random.default_rng().random(), stats.norm().rvs]
)
def test_a_function_that_draws_its_own_random_numbers_is_refused(size):
    with pytest.raises(ValueError, match=r"Does it draw random numbers\?.*c\.draw"):
        mc.price(contract(lambda c: c.pay(1, size() * c.spot(1))), ONE)


def test_a_function_is_not_taken_for_a_product_nor_a_fixed_keyword_for_a_param():
    with pytest.raises(TypeError, match=r"Wrap it, as in mcpy.Contract\(terms=phoenix\)"):
        mc.price(phoenix, THREE)
    with pytest.raises(ValueError, match="Move 'coupon' from `fixed` to `params`"):
        mc.greeks(mc.Contract(terms=phoenix, fixed={"coupon": 2}), THREE, "product.coupon")
    with pytest.raises(ValueError, match="`cashflows` says when any product ends"):
        mc.timing(contract(phoenix, coupon=2), THREE)


def test_several_assets_need_one_to_be_picked():
    with pytest.raises(ValueError, match=r"vector of 3. Pick an item, as with asset=0"):
        mc.price(contract(lambda c: c.pay(1, c.spot(1))), THREE)
    with pytest.raises(ValueError, match="say which `asset`"):
        mc.price(contract(lambda c: c.pay(2, c.spot([1, 2]).sum())), THREE)


@pytest.mark.parametrize("terms", [lambda c: c.spot(1) - 100, lambda c: None])
def test_a_function_must_pay_through_the_context(terms):
    with pytest.raises(ValueError, match=r"terms must make its payments with c\.pay"):
        mc.price(contract(terms), ONE)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"terms": 3}, "terms must be a function"),
        ({"params": {"a": "x"}}, r"params\['a'\] must be a number.*`fixed`"),
        ({"params": {"a": math.nan}}, r"params\['a'\] must be a finite"),
        ({"params": [1]}, "params must be a dict"),
        ({"params": {"b": 1}}, r"terms must take c, .*\(c, a\): "),
        ({"params": {"a": 1}, "fixed": {"a": 1}}, "must not share a name"),
    ],
)
def test_bad_fields_are_refused_at_once(fields, message):
    with pytest.raises((ValueError, TypeError), match=message):
        mc.Contract(**{"terms": lambda c, a: None} | fields)


@pytest.mark.parametrize("step", [lambda c, x: x + 1, lambda c, x: c.pay(1, 1) or x])
def test_an_endless_function_is_stopped_at_the_limit(step):
    def terms(c):
        x = c.spot(1)
        while True:
            x = step(c, x)

    with pytest.raises(ValueError, match=f"limit of {graph.MOST_OPERATIONS:,} operations"):
        mc.price(contract(terms), ONE)
