import pytest

import mcpy as mc
from cases import SAMPLINGS, SV1, SV2
from truth import assert_within_error_bar

pytestmark = pytest.mark.one_build

GBM, CALL = mc.GBM(spot=100, vol=0.2, rate=0.05), mc.European(strike=105, expiry=1)


@pytest.mark.parametrize("case", [SV1, SV2], ids=["SV1", "SV2"])
def test_the_papers_cases_reach_a_ten_thousandth_within_two_million_paths(case):
    model, call, value = case
    estimate = mc.price(call, model, tol=1e-4, seed=1)
    assert estimate.stderr <= 1e-4
    assert estimate.paths <= 2**21
    assert_within_error_bar(estimate, value)


@pytest.mark.parametrize("sampling", SAMPLINGS)
def test_tol_stops_at_one_point_on_any_threads_and_that_count_repeats_it(sampling):
    tol = 0.02 if sampling in SAMPLINGS[:2] else 0.002
    options = {"seed": 1, "sampling": sampling, "reduction": ()}
    (estimate,) = {mc.price(CALL, GBM, tol=tol, threads=n, **options) for n in (1, 2, 7)}
    assert tol / 4 < estimate.stderr <= tol
    assert estimate == mc.price(CALL, GBM, paths=estimate.paths, **options)


def test_tol_holds_for_each_of_a_list_and_for_each_greek():
    estimates = mc.price([mc.Digital(strike=100, expiry=1), CALL], GBM, tol=1e-3, seed=1)
    assert max(estimate.stderr for estimate in estimates) <= 1e-3
    assert max(each.stderr for each in mc.greeks(CALL, GBM, tol=0.01, seed=1).values()) <= 0.01


@pytest.mark.parametrize("sampling", SAMPLINGS)
@pytest.mark.parametrize("cap", [301, 50_001])
def test_paths_is_then_a_cap_and_reaching_it_warns(sampling, cap):
    with pytest.warns(RuntimeWarning, match="at the cap of .* above tol = 1e-09") as caught:
        estimate = mc.price(CALL, GBM, tol=1e-9, paths=cap, seed=1, sampling=sampling)
    assert [each.filename for each in caught] == [__file__]
    assert 0.98 * cap - 64 < estimate.paths <= cap


def test_a_first_run_that_was_too_small_leaves_no_warning():
    far = mc.Digital(strike=200, expiry=1)
    assert mc.price(far, GBM, tol=2e-5, seed=1, sampling="pseudo", reduction=()).stderr <= 2e-5


def test_a_certain_price_meets_any_tol():
    assert mc.price(CALL, mc.GBM(spot=110, vol=0), tol=1e-300).value == pytest.approx(5)


@pytest.mark.parametrize(
    ("tol", "error", "message"),
    [
        (0, ValueError, "tol must be above 0, got 0"),
        (float("nan"), ValueError, "tol must be a finite number"),
        ("1e-4", TypeError, "tol must be a number"),
        (1e-15, ValueError, "tol must be one that about an hour's work can reach, got 1e-15"),
        (1e-320, ValueError, "give `paths` as a cap"),
    ],
)
def test_a_tol_that_is_bad_or_out_of_reach_is_refused(tol, error, message):
    with pytest.raises(error, match=message):
        mc.price(CALL, GBM, tol=tol)
