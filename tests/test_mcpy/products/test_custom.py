import itertools
import runpy
import threading
from pathlib import Path

import numpy as np
import pytest

import mcpy as mc
from cases import SAMPLINGS, ZOO
from truth import assert_within_error_bar

pytestmark = pytest.mark.one_build

GBM = mc.GBM(spot=100, vol=0.2, rate=0.05)
PRICERS = [mc.price, mc.reference.price]


@pytest.mark.parametrize("sampling", SAMPLINGS)
def test_it_sees_the_paths_of_the_compiled_payoffs_on_any_threads(sampling):
    custom = mc.Custom(
        dates=[0, 0.5, 1], payoff=lambda paths: np.maximum(paths.spot.mean(1) - 100, 0)
    )
    products = [custom, mc.Asian(strike=100, fixings=[0, 0.5, 1])]
    options = {"paths": 70_001, "seed": 1, "sampling": sampling, "reduction": "importance"}
    ours, compiled = mc.price(products, GBM, threads=1, **options)
    assert (ours.value, ours.stderr) == pytest.approx((compiled.value, compiled.stderr), rel=1e-8)
    assert mc.price(products, GBM, threads=3, **options) == [ours, compiled]


@pytest.mark.parametrize("price", PRICERS)
def test_an_amount_for_each_date_is_discounted_from_that_date(price):
    coupons = mc.Custom(dates=[0, 1, 3], payoff=lambda paths: np.ones_like(paths.spot, int))
    estimate = price(coupons, GBM, paths=1000)
    assert (estimate.value, estimate.stderr) == (pytest.approx(np.exp([0, -0.05, -0.15]).sum()), 0)


@pytest.mark.parametrize("price", PRICERS)
def test_it_sees_the_whole_state(price):
    model = ZOO["SVCJ"]
    level = model.theta + model.jump_rate * model.var_jump_mean / model.kappa
    decay = np.exp(-model.kappa)
    means = {
        "jumps": model.jump_rate,
        "variance": level + (model.v0 - level) * decay,
        "integrated_variance": level + (model.v0 - level) * (1 - decay) / model.kappa,
    }
    for state, mean in means.items():
        custom = mc.Custom(
            dates=[0.5, 1], payoff=lambda paths, name=state: getattr(paths, name)[:, 1]
        )
        assert_within_error_bar(price(custom, model, paths=2**12, seed=1), mean * np.exp(-0.05))


@pytest.mark.parametrize("price", [*PRICERS, mc.greeks])
@pytest.mark.parametrize(
    ("payoff", "error", "message"),
    [
        (lambda paths: 1 / 0, ValueError, "payoff <lambda> raised ZeroDivisionError: division by"),
        (lambda paths: paths.spot[:, 0] * np.nan, ValueError, "finite amounts, got NaN for a path"),
        (lambda paths: paths.spot * np.inf, ValueError, "finite amounts, got inf for a path"),
        (lambda paths: np.ma.masked_less(paths.spot, 100), ValueError, "finite amounts"),
        (lambda paths: paths.spot.T, ValueError, r"the shape \(paths,\) or \(paths, dates\)"),
        (lambda paths: paths.spot[:, :1], ValueError, r"the shape .* got \(\d+, 1\)"),
        (lambda paths: paths.spot.mean(), ValueError, r"the shape .* got \(\)"),
        (lambda paths: None, TypeError, "must return an array of real numbers, got None"),
        (lambda paths: paths.spot * 1j, TypeError, "got an array of complex128"),
    ],
)
def test_a_faulty_payoff_gives_an_error_that_says_so(price, payoff, error, message):
    with pytest.raises(error, match=message):
        price(mc.Custom(dates=[0.5, 1], payoff=payoff), GBM, paths=1000)


def test_a_fault_late_in_a_run_leaves_no_thread_and_keeps_its_cause():
    calls, before = itertools.count(), threading.active_count()
    custom = mc.Custom(dates=[1], payoff=lambda paths: paths.spot + [0][next(calls) // 4])
    with pytest.raises(ValueError, match="raised IndexError") as caught:
        mc.price(custom, GBM, paths=1e7, threads=2)
    assert isinstance(caught.value.__cause__, IndexError)
    assert threading.active_count() == before


def test_a_payoff_must_be_a_function():
    with pytest.raises(TypeError, match="payoff must be a function of the paths, got 3"):
        mc.Custom(dates=[1], payoff=3)


@pytest.mark.parametrize(
    ("payoff", "message"),
    [
        (lambda paths: abs(paths.spot[:, 0] - 100) ** -0.6, "so heavy a tail"),
        (lambda paths: paths.spot[:, 0] ** 15, "so heavy a tail"),
        (lambda paths: paths.spot[:, 0] > 400, "too few"),
    ],
)
def test_no_variance_or_no_paying_path_is_warned_of(payoff, message):
    with pytest.warns(RuntimeWarning, match=message):
        assert mc.price(mc.Custom(dates=[1], payoff=payoff), GBM, paths=2**14, seed=1).stderr > 0


def test_importance_sampling_serves_a_custom_payoff_when_asked():
    custom = mc.Custom(dates=[1], payoff=lambda paths: paths.spot[:, 0] > 250)
    estimate = mc.price(custom, GBM, paths=2**14, seed=1, reduction="importance")
    assert estimate.stderr < 0.01 * estimate.value
    assert_within_error_bar(estimate, mc.analytic.price(mc.Digital(strike=250, expiry=1), GBM))


def example(name):
    return runpy.run_path(
        Path(__file__).parents[3] / "examples" / f"{name}.py", run_name="__main__"
    )


def test_the_autocallable_example_pays_as_it_says(capsys):
    spot = np.array([[100, 1, 1], [90, 120, 130], [90, 90, 70], [90, 90, 50.0]])
    amounts = example("autocallable")["autocallable"](
        mc.Paths(times=np.arange(1, 4), spot=spot, seed=0)
    )
    assert amounts.tolist() == [[108, 0, 0], [0, 116, 0], [0, 0, 100], [0, 0, 50]]
    assert capsys.readouterr().out.split()[::4] == ["price", "delta", "vega"]


def test_the_cliquet_example_pays_as_it_says(capsys):
    spot = np.array([[100, 110, 111.1], [100, 90, 90.9]])
    amounts = example("cliquet")["capped_returns"](mc.Paths(times=np.arange(3), spot=spot, seed=0))
    assert amounts == pytest.approx([3, 0])
    assert len({line.split()[2] for line in capsys.readouterr().out.splitlines()}) == 1
