"""Models of the tests' own, which have the core and little else.

The comparisons are at 4.5 standard errors, and together give under one false alarm in 1,000.
"""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np
import pytest

import mcpy as mc
from mccore.steppers.gbm import Lognormal
from mcpy.base.observables import MultiAsset, Row
from mcpy.engine.design import Design
from mcpy.engine.options import SimulationOptions
from mcpy.engine.simulation import PreparedSimulation
from mcpy.engine.time_grid import EventDates
from mcpy.models import Model
from mcpy.models.capabilities import AlwaysLognormal, ConditionalMeans, ExactBridge
from mcpy.models.equity import Equity
from mcpy.products import PathProduct
from mcpy.products.linear import Linear
from mcpy.reference.steps import walk
from truth import assert_within_error_bar

HESTON = mc.Heston(spot=100, v0=0.04, kappa=1.5, theta=0.06, sigma=0.7, rho=-0.8, rate=0.05)
PUT = mc.European(strike=80, expiry=1, kind="put")
MONTHS = np.arange(1, 13) / 12


@dataclass(frozen=True, kw_only=True)
class Rough(Equity):
    """It says only what it must of its distribution."""

    _schemes = HESTON._schemes

    def _total_variance(self, time):
        return 0.05 * time

    def _tail_weight(self, order, time, conditional):
        return order**2 * self._total_variance(time)


class Skewed(Rough):
    """Heston's paths, in rows that the package has never heard of, and with no capability."""

    _state = Row("spot", 100), Row("activity", HESTON.v0), Row("clock")

    def _kernel(self, request, growth):
        return HESTON._kernel(request, growth)


SKEWED = Skewed(spot=100, rate=0.05)


def test_a_model_that_lacks_part_of_the_core_cannot_be_made():
    with pytest.raises(TypeError, match="_kernel"):
        Rough(spot=100)


def test_a_new_equity_gets_its_own_prices_and_never_blacks():
    """Black's price at the same variance is 1.04, and the true one 1.89."""
    for product in PUT, mc.Asian(strike=110, fixings=MONTHS, average="geometric"):
        estimate = mc.price(product, SKEWED, paths=2**16, seed=1)
        assert "conditional" not in estimate.method
        assert_within_error_bar(estimate, mc.analytic.price(product, HESTON))
        with pytest.raises(ValueError, match=r"no formula .*under Skewed"):
            mc.analytic.price(product, SKEWED)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: mc.price(PUT, SKEWED, reduction="conditional"), "reduction for Skewed must be"),
        (
            lambda: mc.price(mc.Lookback(expiry=1, monitoring="continuous"), SKEWED),
            "monitoring must be a list of dates under Skewed",
        ),
        (lambda: mc.greeks(PUT, SKEWED, "vega"), "Skewed has no volatility"),
        (lambda: mc.analytic.binomial(PUT, SKEWED), "model must be a GBM"),
        (lambda: mc.analytic.price(mc.VarianceSwap(fixings=MONTHS), SKEWED), "no formula"),
        (lambda: mc.analytic.price(mc.ForwardStart(reset=0.5, expiry=1), SKEWED), "no formula"),
        (lambda: mc.reference.price(PUT, SKEWED), "the reference cannot simulate Skewed"),
    ],
)
def test_a_method_whose_capability_is_missing_is_refused(call, words):
    with pytest.raises(ValueError, match=words):
        call()


def test_early_exercise_needs_no_conditional_means():
    class Bare(Model):
        _schemes, _spots = Rough._schemes, (100,)
        _total_variance, _tail_weight = Rough._total_variance, Rough._tail_weight

        def _forward(self, time):
            return 100

        def _stepper(self, request):
            return Lognormal(0 * request.lengths, 0.05 * request.lengths)

    truth = mc.analytic.price(PUT, mc.GBM(spot=100, vol=0.05**0.5))
    assert_within_error_bar(mc.price(PUT, Bare(), paths=2**14, seed=1), truth)
    early = mc.Bermudan(strike=80, exercise=MONTHS, kind="put")  # with no interest, it waits
    assert mc.price(early, Bare(), paths=2**16, seed=1).value == pytest.approx(truth, rel=0.05)


def test_a_lognormal_model_gets_only_the_formulas_that_hold_for_any_volatility():
    class Fading(Equity, AlwaysLognormal, ExactBridge):
        """Its variance is 0.09 exp(-4 t), and is given by no Curve."""

        _schemes = mc.GBM._schemes

        def _total_variance(self, time):
            return 0.09 * -np.expm1(-4 * time) / 4

        def _bridge(self, lengths):
            variances = np.diff(self._total_variance(np.cumsum(lengths)), prepend=0)
            return np.column_stack([variances, 0 * lengths])

        def _kernel(self, request, growth):
            return Lognormal(growth, self._bridge(request.lengths)[:, 0])

    model, asian = (
        Fading(spot=100, rate=0.05),
        mc.Asian(strike=100, fixings=MONTHS, average="geometric"),
    )
    estimate = mc.price(asian, model, paths=2**14, seed=1, reduction=())
    assert_within_error_bar(estimate, mc.analytic.price(asian, model))
    with pytest.raises(ValueError, match="no formula"):
        mc.analytic.price(mc.Lookback(expiry=1, monitoring="continuous"), model)
    with pytest.raises(ValueError, match="model must be a GBM"):
        mc.analytic.binomial(PUT, model)


def borrowing_from(model, *bases):
    """Return a model of a new class, which has only `bases`, and the dynamics of another."""
    abstract = {name for base in bases for name in base.__abstractmethods__}
    members = {name: getattr(model, name) for name in {*abstract, "_schemes"}}
    return type("Borrowed", bases, members)(rate=model.rate)


def test_a_new_model_of_several_assets_has_no_formula_for_a_basket_or_a_rainbow():
    known = mc.MultiGBM(spots=[100, 90], vols=[0.3, 0.2], corr=[[1, 0.5], [0.5, 1]], rate=0.05)
    model = borrowing_from(known, MultiAsset, Model)
    exchange = mc.Basket(strike=0, expiry=1, weights=[1, -1])
    for product in exchange, mc.Rainbow(strike=100, expiry=1, on="max"):
        estimate = mc.price(product, model, paths=2**14, seed=1)
        assert_within_error_bar(estimate, mc.analytic.price(product, known))
        with pytest.raises(ValueError, match=r"no formula .*under Borrowed"):
            mc.analytic.price(product, model)


def test_a_call_is_held_to_its_expiry_only_if_the_mean_is_in_proportion_to_the_price():
    """A price of 1 is expected to rise at every step, yet a high price falls back."""
    known = mc.Schwartz(spot=1, level=1.1, kappa=3, vol=0.5)
    call = mc.Bermudan(strike=1, exercise=MONTHS, kind="call")
    model = borrowing_from(known, ConditionalMeans)
    found, truth = (mc.price(call, each, paths=2**15, seed=1).value for each in (model, known))
    assert truth > 1.5 * mc.analytic.price(mc.European(strike=1, expiry=1), known)
    assert found == pytest.approx(truth, rel=0.02)


def test_any_rows_can_be_recorded_and_resumed():
    options, design = SimulationOptions("qe", steps=4), Design(300, 0)
    simulation = PreparedSimulation.of(SKEWED, options, EventDates([0, 0.5, 1]), 300)
    states = simulation.seeded(design, "pseudo", 1).record(simulation.grid.indices, 3)
    paths = mc.simulate(HESTON, [0, 0.5, 1], paths=300, seed=1, scheme="qe", steps=4)
    assert states == pytest.approx(
        np.array([paths.spot, paths.variance, paths.integrated_variance]).transpose(2, 0, 1)
    )

    later = simulation.resumed(states[1:2], dates=range(1, 3))
    start, end = later.seeded(design, "pseudo", 2).record(later.grid.indices, 3)
    assert start == pytest.approx(states[1])
    assert (end[2] > start[2]).mean() > 0.9


def test_a_payoff_cannot_read_a_row_that_the_stepper_lacks():
    model = mc.GBM(spot=100, vol=0.2)
    simulation = PreparedSimulation.of(model, SimulationOptions("exact"), EventDates([1]), 10)
    with pytest.raises(ValueError, match="cannot read 2 of 1 state rows"):
        simulation.seeded(Design(10, 0), "pseudo", 1).record([1], 2)


def test_the_regression_reads_any_markov_rows():
    """A policy that sees the price alone is worth 0.37 less here, or seven times the slack."""

    class Blind(Skewed):
        _state = Row("spot", 100), *(row._replace(is_markov=False) for row in Skewed._state[1:])

    put = mc.Bermudan(strike=110, exercise=MONTHS, kind="put")
    seeing, heston = (mc.price(put, each, paths=2**18, seed=1) for each in (SKEWED, HESTON))
    assert seeing.value == pytest.approx(heston.value, abs=0.05)
    assert mc.price(put, Blind(spot=100, rate=0.05), paths=2**18, seed=1).value < heston.value - 0.1


def test_the_references_regression_reads_any_markov_rows():
    """On the price alone it would be 0.34 too low. The slack is 4.5 standard errors."""

    class Referenced(Skewed):
        pass

    @walk.register
    def _(model: Referenced, batch, lengths, scheme):
        batch.variance, batch.integrated_variance = batch.activity, batch.clock
        for _ in walk(HESTON, batch, lengths, scheme):
            batch.activity = batch.variance
            yield

    put, model = (
        mc.Bermudan(strike=110, exercise=MONTHS, kind="put"),
        Referenced(spot=100, rate=0.05),
    )
    options = {"paths": 2**17, "seed": 1, "scheme": "qe", "steps": 12}
    found, heston = (mc.reference.price(put, each, **options) for each in (model, HESTON))
    assert found.value == pytest.approx(heston.value, abs=0.18)


def with_random_rates(spot, rate):
    """A foreign share is independent of the rate, so its payments are worth what GBM says."""
    return mc.Market(
        assets={"S": mc.GBM(spot=spot, vol=0.2, rate=rate)}, rate=rate,
        quanto={"S": mc.Quanto(fx_vol=0, corr=0)}, short_rate=mc.HullWhiteRate(kappa=0.5, vol=0.1),
    )  # fmt: skip


@dataclass(frozen=True, kw_only=True)
class RunningSum(PathProduct):
    """Pays, on each of its `payments`, a third of the sum of the prices fixed by then."""

    payments: tuple
    fixings = 0.5, 1, 2

    @property
    def _dates(self):
        return tuple(sorted({*self.fixings, *(self.payments if len(self.payments) > 1 else ())}))

    @property
    def _payment_dates(self):
        return self.payments

    def _payoff(self, model, indices):
        fixed = [indices[self._dates.index(date)] for date in self.fixings]
        return Linear(dates=self.fixings)._payoff(model, fixed)

    def _bounds(self, model):
        return 0, math.inf


@pytest.mark.parametrize("payments", [(0.5, 1, 2), (0, 0.75, 0.8, 2, 3.5), (3,)], ids=str)
@pytest.mark.parametrize("rate", [0.2, mc.Curve([1, 3], [0.3, 0.1])], ids=["flat", "curve"])
@pytest.mark.parametrize(
    "kind", [with_random_rates, partial(mc.GBM, vol=0.2)], ids=["random", "known"]
)
def test_each_cash_flow_is_discounted_from_its_own_date(kind, rate, payments):
    def discount(time):
        return mc.analytic.price(
            mc.Digital(strike=0, expiry=time), mc.GBM(spot=1, vol=0, rate=rate)
        )

    model, product = kind(spot=100, rate=rate), RunningSum(payments=payments)
    pairs = [(fixed, paid) for fixed in product.fixings for paid in payments if fixed <= paid]
    truth = sum(100 / discount(fixed) / 3 * discount(paid) for fixed, paid in pairs)
    alone = mc.price(product, model, paths=2**14, seed=1)
    listed, _ = mc.price([product, mc.Asian(strike=90, fixings=MONTHS)], model, paths=2**14, seed=2)
    for estimate in alone, listed:
        assert estimate.stderr < 0.005 * truth
        assert_within_error_bar(estimate, truth)


def test_a_payment_date_that_the_kernel_would_not_see_is_refused():
    class Lagging(RunningSum):
        _dates = RunningSum.fixings

    with pytest.raises(TypeError, match=r"Lagging._dates must include each payment date.* 0.6"):
        mc.price(Lagging(payments=(0.6, 1.1, 2.1)), HESTON)
