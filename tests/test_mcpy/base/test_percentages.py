"""A percentage that is given as a number is warned of once, at the line that gave it."""

import dataclasses
import inspect
import pickle
import warnings

import pytest

import mcpy as mc
from cases import ZOO

pytestmark = pytest.mark.one_build
CALL = mc.European(strike=100, expiry=1)
AS_PERCENTAGES = {
    **{"rate": 3, "div": -2, "divs": 2, "premium": 5, "vol": 20, "vols": 20, "long_run_vol": 20},
    **{"v0": 4, "theta": 4, "sigma": 61, "xi": 100, "jump_return": 10, "jump_vol": 15},
    **{"jump_size": 8, "jump_sd": 4},
}
FIELDS = [
    (name, field.name)
    for name, model in ZOO.items()
    for field in dataclasses.fields(model)
    if field.name in AS_PERCENTAGES and not (model._signed and field.name in ("vol", "premium"))
]


def warnings_of(work):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        work()
    return [each for each in caught if "Is it a percentage?" in str(each.message)]


def test_one_warning_names_each_field_at_the_users_line():
    line = inspect.currentframe().f_lineno + 1
    (warning,) = warnings_of(lambda: mc.GBM(spot=100, vol=20, rate=3))
    assert (warning.category, warning.filename, warning.lineno) == (RuntimeWarning, __file__, line)
    assert str(warning.message) == (
        "rate=3 means 300% a year, and vol=20 means 2000% a year. Is it a percentage?"
    )


@pytest.mark.parametrize(("name", "field"), FIELDS)
def test_every_model_warns_of_every_such_field(name, field):
    value = AS_PERCENTAGES[field]
    (warning,) = warnings_of(lambda: dataclasses.replace(ZOO[name], **{field: value}))
    assert warning.filename == __file__
    assert str(warning.message).startswith(f"{field}={value} means")


def test_daily_returns_in_per_cent_are_warned_of():
    returns = [1.2, -2.1, 0.5, 3, -1.5]
    (warning,) = warnings_of(lambda: mc.Empirical(spot=100, returns=returns, period=1 / 252))
    assert "means a volatility of 2936% a year" in str(warning.message)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Named(mc.GBM):
    name: str = ""


SMILE = {"strike": [85, 100, 115], "expiry": [[0.1], [0.2]], "implied_vol": 0.5}


@pytest.mark.parametrize(
    "work",
    [
        lambda: mc.GBM(spot=100, vol=mc.Curve([1, 2], [0.2, 25])),
        lambda: mc.MultiGBM(spots=[1, 1], vols=0.2, corr=0, divs=[0, mc.Curve([1], [2])]),
        lambda: mc.Schwartz.from_long_run_mean(mean=20, spot=18, kappa=1, vol=0.2, rate=3),
        lambda: mc.Dias.from_half_life(2, spot=18, level=20, vol=20),
        lambda: Named(spot=100, vol=20),
        lambda: mc.ForwardStart(reset=1, expiry=2, moneyness=110),
        lambda: mc.VarianceSwap(fixings=[0, 1], strike=20),
        lambda: mc.fit(mc.GBM, [1, 1.1, 1.05], period=1, rate=3),
        lambda: mc.analytic.implied_vol(96, spot=100, strike=100, expiry=1, rate=[3, 3]),
        lambda: mc.calibrate(mc.Merton, spot=100, **SMILE, rate=3, div=3),
    ],
)
def test_every_other_entry_point_warns_once(work):
    assert [each.filename for each in warnings_of(work)] == [__file__]


def test_the_packages_own_copies_are_silent_but_a_loaded_file_is_not(tmp_path):
    with pytest.warns(RuntimeWarning):
        model = dataclasses.replace(ZOO["Bates"], rate=1.5, dividends=[(0.5, 1)])
    assert not warnings_of(lambda: mc.greeks(CALL, model, ["rho", "theta"], paths=256, seed=1))
    assert not warnings_of(lambda: pickle.loads(pickle.dumps(model)))
    mc.save_model(model, path := tmp_path / "model.json")
    assert [each.filename for each in warnings_of(lambda: mc.load_model(path))] == [__file__]


def test_large_values_that_are_meant_pass():
    mc.GBM(spot=100, vol=1.5, rate=0.6, div=-0.3)
    mc.OU(spot=100, level=100, kappa=50, vol=10, premium=8)
    mc.Heston(spot=100, v0=2.25, kappa=20, theta=2.25, sigma=8, rho=0)
    mc.Heston(spot=100, v0=0.04, kappa=1e-4, theta=400, sigma=1, rho=0)


def test_a_book_warns_once_at_the_cell_and_not_of_a_written_percent_sign(run, tmp_path):
    rows = "GBM,European,100,100,1,0.2,3,", "GBM,European,100,90,1,0.2,300%,"
    rows += ("GBM,ForwardStart,100,,1,0.2,,0.5",)
    header = "model,product,spot,strike,expiry,vol,rate,reset"
    (tmp_path / "book.csv").write_text("\n".join([header, *rows]))
    code, _, messages = run("price", "book.csv", "--paths=256", "--which=rho")
    assert (code, messages.count("Is it a percentage?")) == (0, 1)
    assert 'line 2, column "rate": 3 means 300% a year. Is it a percentage?' in messages
