import json
from dataclasses import replace
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

import mcpy as mc
from cases import ZOO
from markets import MARKETS

STORED = Path(__file__).parents[2] / "stored/version-1"
CURVE = mc.Curve([0.5, 2], [0.2, 0.25])
# The stored files are never written again: every release must load them as these.
VERSION_1 = {
    "heston": mc.Heston(
        spot=100, v0=0.04, kappa=1.5, theta=0.05, sigma=0.5, rho=-0.6, rate=CURVE, div=0.02,
        dividends=[(0.5, 2)], premium=0.04,
    ),
    "merton": mc.Merton(
        spot=100, vol=CURVE, jump_rate=[1, 2], jump_return=-0.1, jump_vol=0.1, compensated=False
    ),
    "multigbm": mc.MultiGBM(spots=[1, 2], vols=[0.2, 0.3], corr=0.5, divs=[0.01, CURVE]),
    "empirical": mc.Empirical(spot=100, returns=[0.1, -0.1], period=0.5),
    "marlim": mc.Marlim(spot=18, level=20, kappa=0.3, vol=0.2, jump_rate=0.25,
                        jump_size=(0.3, 0.1)),
}  # fmt: skip
VERSION_2 = {
    "schwartzsmith": mc.SchwartzSmith(
        spot=20, kappa=1.5, vol=0.3, long_vol=0.15, rho=0.3, deviation=0.1, long_drift=-0.01,
        premium=0.15, long_premium=-0.02, rate=0.05,
    ),
    "futures": mc.OU(spot=2, level=1, kappa=1, vol=2, futures=mc.Curve([0.5, 1], [-1, 3])),
    "market": mc.Market(
        assets={"SPX": VERSION_1["heston"], "Öl": VERSION_1["marlim"]}, corr=0.3, rate=CURVE,
        quanto={"Öl": mc.Quanto(fx_vol=0.1, corr=-0.2)},
        short_rate=mc.HullWhiteRate(kappa=0.1, vol=0.01, corr={"SPX": 0.2}),
    ),
}  # fmt: skip
SURFACE = mc.VolSurface(
    spot=100, strike=[90, 110], expiry=[[0.5], [1]], implied_vol=[0.22, 0.19], rate=CURVE, div=0.01,
    weights=[[1, 2], [3, 4]], bid_vol=[0.21, 0.18], ask_vol=[0.23, 0.2],
)  # fmt: skip
LOCAL = mc.LocalVol(
    surface=mc.VolSurface(spot=5, strike=5, expiry=1, implied_vol=0.3), premium=0.04
)
VERSION_3 = {
    "stochasticlocalvol": mc.StochasticLocalVol(
        surface=SURFACE, v0=0.04, kappa=1.5, theta=0.05, sigma=0.5, rho=-0.6
    ),
    "local-market": mc.Market(assets={"A": LOCAL, "B": mc.GBM(spot=1, vol=0.2)}, corr=0.3),
}
DATED = mc.GBM(
    spot=100, vol=0.2, rate=mc.Curve(["2027-07-01", "2029-01-02"], [0.03, 0.04]),
    dividends=[("2027-03-15", 2)], today="2027-01-04", history={"2026-12-31": 99},
)  # fmt: skip
QUOTED = mc.VolSurface(
    spot=5, strike=5, expiry=["2027-06-18", "2027-12-17"], implied_vol=0.3, today="2027-01-04"
)
VERSION_4 = {
    "dated": DATED,
    "dated-market": mc.Market(
        assets={"A": DATED, "B": mc.LocalVol(surface=QUOTED)}, corr=0.3, rate=0,
        history={"B": {"2026-12-30": 5.5}},
    ),
}  # fmt: skip
STORED_MODELS = VERSION_1 | VERSION_2 | VERSION_3 | VERSION_4


def version_of(name):
    return 1 + (name in VERSION_2) + 2 * (name in VERSION_3) + 3 * (name in VERSION_4)


def stored(name):
    return STORED.with_name(f"version-{version_of(name)}") / f"{name}.json"


@pytest.mark.parametrize("name", STORED_MODELS)
def test_files_of_every_version_load(name):
    assert mc.load_model(stored(name)) == STORED_MODELS[name]


def test_sorting_the_keys_does_not_reorder_a_markets_assets(tmp_path):
    market = mc.Market(assets={"b": ZOO["GBM"], "a": replace(ZOO["GBM"], vol=0.5)})
    mc.save_model(market, path := tmp_path / "model.json")
    path.write_text(json.dumps(json.loads(path.read_text()), sort_keys=True))
    assert mc.load_model(path) == market


@pytest.mark.parametrize("name", STORED_MODELS)
def test_a_model_is_saved_in_the_earliest_version_that_can_hold_it(name, tmp_path):
    mc.save_model(STORED_MODELS[name], path := tmp_path / "model.json")
    assert json.loads(path.read_text())["version"] == version_of(name)


@pytest.mark.parametrize("name", [x for x in MARKETS if "Process(" not in repr(MARKETS[x])])
def test_every_market_comes_back_to_the_bit(name, tmp_path):
    mc.save_model(MARKETS[name], path := tmp_path / "model.json")
    assert mc.load_model(path) == MARKETS[name]


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('"sigma"', '"sigmaa"', """Did you mean "sigma".*in the asset 'SPX'"""),
        ('"Heston"', '"Process"', "model .*Process.*in the asset 'SPX'"),
        ('"name": "SPX"', '"name": 5', "name of an asset must be text, got 5"),
        ('"name": "SPX"', '"name": "Öl"', "more than once"),
        ('"fx_vol": 0.1,', "", '"fx_vol" is missing'),
        ('"SPX": 0.2', '"NDX": 0.2', "short_rate.corr.*got 'NDX'"),
    ],
)
def test_a_fault_inside_a_market_is_named(old, new, words, tmp_path):
    (path := tmp_path / "m.json").write_bytes(
        stored("market").read_text().replace(old, new).encode()
    )
    with pytest.raises(ValueError, match=f"m.json.*{words}"):
        mc.load_model(path)


def test_an_age_of_0_is_left_out_of_the_saved_file(tmp_path):
    mc.save_model(VERSION_1["marlim"], path := tmp_path / "model.json")
    assert path.read_text() == (STORED / "marlim.json").read_text()


def test_a_fitted_age_reaches_a_book_by_file_and_by_column(run):
    history = Path(__file__).parents[3] / "examples/history.csv"
    code, out, _ = run("fit", "Dias", history, "--out=m.json", "--format=csv")
    model, fields = mc.load_model("m.json"), [line.split(",") for line in out.splitlines()[1:]]
    assert (code, model.age > 0) == (0, True)
    names, values = (",".join(field[at] for field in fields) for at in (0, 1))
    Path("bare.csv").write_text("product,strike,expiry\nEuropean,0,1\n")
    Path("full.csv").write_text(f"product,strike,expiry,model,{names}\nEuropean,0,1,Dias,{values}")
    truth = mc.analytic.price(mc.European(strike=0, expiry=1), model)
    for book in ["bare.csv", "--model=m.json"], ["full.csv"]:
        (row,) = json.loads(run("price", *book, "--format=json", "--reduction=conditional")[1])
        assert row["value"] == pytest.approx(truth, rel=1e-9)


@pytest.mark.parametrize("model", [*ZOO.values(), *VERSION_1.values(), replace(ZOO["Dias"], age=3)])
def test_every_model_comes_back_to_the_bit(model, tmp_path):
    model = replace(model, premium=0.1 + 0.2)
    mc.save_model(model, path := str(tmp_path / "model.json"))
    assert mc.load_model(path) == model


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('"version": 1', '"version": 5', "A later release wrote it"),
        ('"mcpy-model"', '"other"', "not a saved model"),
        ('"Heston"', '"Hestn"', "Did you mean Heston"),
        ('"kappa"', '"kapa"', 'Did you mean "kappa"'),
        ('"kappa": 1.5,', "", '"kappa" is missing'),
        ('"kappa": 1.5,', '"kappa": 1.5, "kappa": 2,', "more than once"),
        ("1.5", "NaN", "kappa must be a finite number"),
        ("1.5", '"1.5"', "kappa must be a number"),
        ("1.5", "1,5", r"line \d+: this is not JSON"),
        ("1.5", "[" * 10**5, "recursion"),
    ],
    ids=lambda each: each[:20],
)
def test_a_damaged_file_is_named(old, new, words, tmp_path):
    (path := tmp_path / "m.json").write_text((STORED / "heston.json").read_text().replace(old, new))
    with pytest.raises(ValueError, match=f"m.json.*{words}"):
        mc.load_model(path)


VALUES = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | st.text(max_size=3),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["times", "values"]), inner)
    ),
    max_leaves=5,
)


@given(name=st.sampled_from(list(STORED_MODELS)), value=VALUES, data=st.data())
def test_any_field_gives_a_model_or_an_error_with_the_files_name(
    name, value, data, tmp_path_factory
):
    document = json.loads(stored(name).read_text())
    document["fields"][data.draw(st.sampled_from(list(document["fields"])))] = value
    (path := tmp_path_factory.getbasetemp() / "any.json").write_text(json.dumps(document))
    try:
        result = mc.load_model(path)
    except ValueError as error:
        result = str(error)
    assert type(result) is type(STORED_MODELS[name]) or result.startswith(str(path))
