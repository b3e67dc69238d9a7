import numpy as np
import pytest
from scipy import stats

import mcpy as mc


def estimate(value, stderr, paths=1000):
    return mc.Estimate(
        value=value, stderr=stderr, paths=paths, seed=1, seconds=0, method="", exact=True
    )


@pytest.mark.parametrize(
    ("value", "stderr", "text"),
    [
        (6.806113, 0.00187, "6.8061 ± 0.0019"),
        (6.806113, 0.00999, "6.806 ± 0.010"),
        (123456.7, 2345, "123500 ± 2300"),
        (4.5183e-8, 5.93e-9, "4.52e-08 ± 5.9e-09"),
        (-1e-9, 0.002, "0.0000 ± 0.0020"),
        (0, 3e-8, "0 ± 3.0e-08"),
        (0.20499999999999829, 0, "0.205 ± 0"),
        (6.80611331234, 1.2e-9, "6.8061133123 ± 1.2e-09"),
    ],
)
def test_prints_only_meaningful_digits(value, stderr, text):
    assert str(estimate(value, stderr)) == text
    assert text in repr(estimate(value, stderr))
    assert f"{estimate(value, stderr)}, {estimate(value, stderr):.3f}" == f"{text}, {value:.3f}"
    assert float(estimate(value, stderr)) == value


def test_interval_is_students():
    assert estimate(5, 0.1, paths=8).interval(0.99) == pytest.approx(
        stats.t.interval(0.99, 7, 5, 0.1)
    )


@pytest.mark.parametrize("level", [0, 1, 95, float("nan")])
def test_a_bad_level_is_named(level):
    with pytest.raises(ValueError, match=f"level must be .*, got {level}"):
        estimate(5, 0.1).interval(level)


TWO = mc.Estimate(value=2.26, stderr=0.5, paths=9, seed=1, seconds=0, method="", exact=True)


@pytest.mark.parametrize(
    ("found", "value", "stderr"),
    [
        (-3 * TWO, -6.78, 1.5), (TWO * np.float64(2), 4.52, 1), (np.float64(2) * TWO, 4.52, 1),
        (TWO / 2, 1.13, 0.25), (-TWO, -2.26, 0.5), (abs(-TWO), 2.26, 0.5), (TWO + 1, 3.26, 0.5),
        (TWO - 1, 1.26, 0.5), (1 - TWO, -1.26, 0.5),
    ],
)  # fmt: skip
def test_a_number_scales_or_shifts_an_estimate(found, value, stderr):
    assert (found.value, found.stderr, found.paths) == (pytest.approx(value), stderr, 9)
    assert np.ptp(found.interval()) == pytest.approx(np.ptp(TWO.interval()) * stderr / 0.5)


def test_an_estimate_compares_and_rounds_as_its_value():
    assert 2 < TWO <= 2.26
    assert sorted([TWO, 3, -TWO]) == [-TWO, TWO, 3]
    assert (round(TWO), round(TWO, 1)) == (2, 2.3)


def test_arithmetic_that_would_lose_the_error_bar_is_refused():
    with pytest.raises(TypeError, match=r"may be correlated\. Price a Portfolio"):
        TWO - TWO
    with pytest.raises(TypeError, match="unsupported operand"):
        TWO * TWO
    with pytest.raises(ValueError, match="a factor must be a finite number, got nan"):
        TWO * np.nan
