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
