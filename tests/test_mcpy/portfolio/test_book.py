"""A portfolio's value, Greeks, scenarios and risk. Checks allow 4.5 standard errors."""

import datetime
import pickle
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import books
import mcpy as mc
from markets import SHORT_RATE, SMILE, SPX
from truth import FALSE_ALARM, LIMIT, assert_within_error_bar, black_scholes

pytestmark = pytest.mark.one_build
RATE, CORR, SPOTS, VOLS, PREMIUMS = (
    0.03,
    0.6,
    np.array([100, 50.0]),
    np.array([0.2, 0.35]),
    (0.04, 0.08),
)
FIELDS = zip("AB", SPOTS, VOLS, PREMIUMS, strict=True)
MARKET = mc.Market(
    assets={x: mc.GBM(spot=s, vol=v, rate=RATE, premium=p) for x, s, v, p in FIELDS}, corr=CORR
)
MULTI = mc.MultiGBM(spots=SPOTS, vols=VOLS, corr=CORR, rate=RATE, premium=PREMIUMS)
# The asset, the quantity, the strike and the expiry of each call
CALLS = [
    (0, 1000, 100, 1),
    (0, -600, 110, 0.25),
    (1, -1500, 45, 0.5),
    (1, 800, 55, 2),
    (1, 90, 50, 0.02),
]
ASIAN, QUICK = mc.Asian(strike=100, fixings=[0.25, 0.5, 0.75, 1]), {"paths": 2**12, "seed": 1}
HORIZON = 10 / 252


def as_contract(strike, expiry):
    return mc.Contract(terms=lambda c: c.pay(expiry, np.maximum(c.spot(expiry) - strike, 0)))


def book_of(make):
    return mc.Portfolio(
        mc.Position(make(strike=strike, expiry=expiry), quantity, asset, id=f"call {at}")
        for at, (asset, quantity, strike, expiry) in enumerate(CALLS)
    )


BOOKS = {"formulas": book_of(mc.European), "simulated": book_of(as_contract)}
each_book = pytest.mark.parametrize("book", BOOKS.values(), ids=BOOKS)
each_model = pytest.mark.parametrize("model", [MARKET, MULTI], ids=["Market", "MultiGBM"])


def black(spots=SPOTS, vols=VOLS, rate=RATE, time=0.0, calls=CALLS):
    return np.array([
        held * black_scholes(spots[x], strike, expiry - time, vols[x] ** 2 * (expiry - time), rate)
        for x, held, strike, expiry in calls
    ])  # fmt: skip


@each_book
@each_model
def test_europeans_on_two_assets_have_blacks_value_and_greeks(book, model):
    value = mc.price(book, model, seed=1)
    assert_within_error_bar(value, black().sum(), 1e-6)
    for part, truth in zip(value.parts.values(), black(), strict=True):
        assert_within_error_bar(part, truth, 1e-6)
    found, step = mc.greeks(book, model, seed=1), 1e-4

    def check(estimate, priced, order=1):
        low, middle, high = (priced(each) for each in (-step, 0, step))
        truths = (high - low) / (2 * step) if order == 1 else (high + low - 2 * middle) / step**2
        for each, truth in zip(
            [estimate, *estimate.parts.values()], [truths.sum(), *truths], strict=True
        ):
            assert_within_error_bar(each, truth, 1e-4 * abs(truths).max())
            assert each.stderr <= 0.02 * abs(truths).max()

    for at, one in enumerate(np.eye(2)):
        check(found["delta"][at], lambda x, one=one: black(spots=SPOTS + x * one))
        check(found["gamma"][at], lambda x, one=one: black(spots=SPOTS + x * one), 2)
        check(found["vega"][at], lambda x, one=one: black(vols=VOLS + x * one))
    check(found["rho"], lambda x: black(rate=RATE + x))
    check(found["theta"], lambda x: black(time=x))
    assert found.parts["call 2"]["delta"] == [each.parts["call 2"] for each in found["delta"]]


@each_book
def test_a_ladder_is_blacks_formula_in_each_scenario(book):
    moves = {"model.A.spot": [80, 100, 125], "model.B.vol": [0.2, 0.5]}
    found = mc.scenarios(book, MARKET, moves, seed=1)
    spots, vols = moves.values()
    truth = np.array([[black([spot, 50], [0.2, vol]) for vol in vols] for spot in spots])
    assert (abs(found.value - truth.sum(axis=2)) <= LIMIT * found.stderr + 1e-6).all()
    part = found.parts["call 3"]
    assert (abs(part.value - truth[:, :, 3]) <= LIMIT * part.stderr + 1e-6).all()
    assert found.base == mc.price(book, MARKET, seed=1)


@pytest.fixture(scope="module")
def losses():
    """Each call's loss by full revaluation. The last has expired, and has earned interest."""
    rng = np.random.default_rng(1)
    motions = np.zeros((2, 2, 10**6))
    for at, length in enumerate([0.02, HORIZON - 0.02]):
        motions[at:] += (
            rng.multivariate_normal([0, 0], [[1, CORR], [CORR, 1]], 10**6).T * length**0.5
        )
    drifts = (RATE + np.array(PREMIUMS) - VOLS**2 / 2)[:, None]
    early, spots = SPOTS[:, None] * np.exp(
        drifts * [[[0.02]], [[HORIZON]]] + VOLS[:, None] * motions
    )
    paid = 90 * np.maximum(early[1] - 50, 0) * np.exp(RATE * (HORIZON - 0.02))
    return black()[:, None] - np.vstack([black(spots, time=HORIZON, calls=CALLS[:-1]), paid])


@each_book
@each_model
def test_the_value_at_risk_and_its_parts_are_those_of_full_revaluation(book, model, losses):
    found, total = mc.risk(book, model, horizon=HORIZON, seed=1), losses.sum(axis=0)
    low, var, high = np.quantile(total, [0.988, 0.99, 0.992])
    near, beyond = losses[:, (low < total) & (total < high)], losses[:, total > var]
    assert_within_error_bar(found.var, var, 0.006 * var)  # 4.5 of the truth's own errors
    assert_within_error_bar(found.shortfall, total[total > var].mean(), 0.007 * var)
    assert found.var.stderr < 0.01 * var
    assert found.std == pytest.approx(total.std(), rel=0.01)
    for part, *samples in zip(found.parts.values(), near, beyond, -losses, strict=True):
        for each, sample in zip(part, samples, strict=True):
            assert_within_error_bar(each, sample.mean(), LIMIT * sample.std() / len(sample) ** 0.5)
    for whole in found.var, found.shortfall, found.mean:
        assert sum(each.value for each in whole.parts.values()) == pytest.approx(whole.value)


@pytest.mark.costly
@pytest.mark.parametrize(
    ("product", "model"),
    [
        (mc.American(strike=100, expiry=1, kind="put"), MARKET.assets["A"]),
        (ASIAN, SPX),
        (mc.Lookback(expiry=0.5, monitoring="continuous"), MARKET.assets["A"]),
        (mc.Custom(dates=[0.02, 0.5], payoff=lambda x: abs(np.diff(x.spot))[:, 0]), SPX),
        (
            mc.Barrier(strike=100, barrier=93, style="down-out", expiry=1, monitoring="continuous"),
            SPX,
        ),
        (mc.Rainbow(strike=50, expiry=1, on="min"), MULTI),
        (mc.Swing(strike=100, exercise=[0.02, 0.2, 0.4], rights=2), MARKET.assets["A"]),
        (
            mc.Autocallable(
                dates=[0.5, 1], initial=[100, 50], coupon=0.1, knock_in=0.8, issuer_call=True
            ),
            MULTI,
        ),
        (ASIAN, mc.Market(assets={"A": MARKET.assets["A"]}, short_rate=SHORT_RATE)),
        (mc.European(strike=100, expiry=0.5), mc.LocalVol(surface=SMILE)),
    ],
    ids=lambda each: type(each).__name__,
)
def test_the_risk_by_regression_is_that_of_nested_simulation(product, model):
    found = mc.risk(mc.Position(product), model, horizon=HORIZON, level=0.95, seed=1)
    nested = mc.risk(product, model, horizon=HORIZON, level=0.95, paths=2**13, seed=2)
    for each, truth in (found.var, nested.var), (found.shortfall, nested.shortfall):
        assert_within_error_bar(each, truth.value, LIMIT * truth.stderr)
        assert each.stderr < 0.08 * each.value


@pytest.mark.parametrize("sampling", ["auto", "pseudo"])
def test_a_totals_error_counts_the_correlation_of_its_trades(sampling):
    """Were the trades taken for independent, the error would be several times too large."""
    legs = [mc.Position(replace(ASIAN, strike=x), sign, "A") for x, sign in [(100, 1), (101, -1)]]
    options = {"paths": 2**10, "sampling": sampling, "reduction": ()}
    found = [mc.price(mc.Portfolio(legs), MARKET, seed=seed, **options) for seed in range(60)]
    variance = np.mean([each.stderr**2 for each in found])
    low, high = stats.chi2.ppf([FALSE_ALARM, 1 - FALSE_ALARM], 59) / 59
    assert low < np.var([each.value for each in found], ddof=1) / variance < high
    assert variance < 0.1 * sum(each.stderr**2 for each in found[0].parts.values())


def test_equal_trades_add_their_errors_and_opposite_ones_cancel():
    def book(quantity):
        return mc.Portfolio([mc.Position(ASIAN, 1, "A"), mc.Position(ASIAN, quantity, "A")])

    double, none = (mc.price(book(each), MARKET, **QUICK) for each in (1, -1))
    assert double.stderr == pytest.approx(2 * double.parts[0].stderr)
    assert (none.value, none.stderr) == (0, 0)
    assert mc.greeks(book(-1), MARKET, "rho", **QUICK)["rho"].stderr == 0
    assert not mc.risk(book(-1), MARKET, horizon=HORIZON, **QUICK).pnl.any()


@pytest.mark.filterwarnings("ignore:.*too few")
@pytest.mark.parametrize("kind", books.KINDS)
def test_neither_another_trade_nor_a_roll_of_today_adds_much_noise(kind):
    book, market = books.mixed_book(16), books.market(kind)
    tomorrow = {"model.today": [books.TODAY + datetime.timedelta(1)]}
    rolls = [mc.scenarios(book, market, tomorrow, paths=2**12, seed=seed) for seed in range(4)]
    gross = sum(abs(each.value) for each in rolls[0].base.parts.values())
    assert np.std([each.value[0] - each.base.value for each in rolls], ddof=1) < 5e-4 * gross
    twins = [replace(each, id=f"twin {each.id}") for each in book.positions]
    more = mc.price(mc.Portfolio([*twins, *book.positions]), market, seed=0).parts
    assert mc.price(book, market, seed=0).parts == {key: more[key] for key in range(16)}


def test_a_roll_keeps_the_paths_of_a_daily_trade_whose_first_date_goes():
    fixings = mc.schedule("2027-01-04", "2027-06-30", "1D", "XNYS")
    model, rolls = mc.GBM(spot=100, vol=0.3, today=fixings[0]), {"model.today": fixings[1:2]}
    asian = mc.Position(mc.Asian(strike=100, fixings=fixings))
    found = [
        mc.scenarios(asian, model, rolls, paths=2**12, reduction=(), seed=x) for x in range(12)
    ]
    assert np.std([each.value[0] - each.base.value for each in found]) < 0.3 * found[0].base.stderr


def test_a_position_sees_its_own_assets_in_their_order():
    market = replace(MARKET, short_rate=replace(SHORT_RATE, vol=0))
    products = [
        mc.Custom(dates=[1], payoff=lambda paths: paths.spot[:, 0] * 1),
        mc.Contract(terms=lambda c: c.pay(1, c.spot(1))),
        mc.Exercisable(exercise=[0.5, 1], payoff=lambda time, spot: spot * 1),
    ]
    positions = [mc.Position(each, asset="B") for each in products]
    positions += [mc.Position(mc.Basket(strike=0, expiry=1, weights=[1, 0]), asset=["B", 0])]
    for part in mc.price(mc.Portfolio(positions), market, **QUICK).parts.values():
        assert_within_error_bar(part, 50, 1e-9)


@pytest.mark.parametrize("has_names", [True, False])
def test_a_greek_by_part_of_a_field_lands_where_the_whole_model_has_it(has_names):
    divs, corr = (
        [0.01, mc.Curve([1, 2], [0.01, 0.02]), 0.02],
        [[1, 0.2, 0.4], [0.2, 1, 0], [0.4, 0, 1]],
    )
    model = mc.MultiGBM(spots=[100, 90, 95], vols=[0.2, 0.3, 0.25], corr=corr, divs=divs)
    if has_names:
        fields = zip("ABC", model.spots, model.vols, divs, strict=True)
        assets = {name: mc.GBM(spot=x, vol=vol, div=div) for name, x, vol, div in fields}
        model = mc.Market(assets=assets, corr=corr)
    spread, names = mc.Basket(strike=3, expiry=1.5, weights=[-1, 1]), ["all", "cross_gamma"]
    found = mc.greeks(mc.Position(spread, 2, [2, 0]), model, names, paths=2**14, seed=1).to_pandas()
    truth = mc.greeks(replace(spread, weights=[1, 0, -1]), model, names, paths=2**14, seed=2)
    truth = truth.to_pandas().query("not greek.str.startswith('product')").reset_index()
    assert found[["greek", "entry"]].equals(truth[["greek", "entry"]])
    errors = np.hypot(found.stderr, 2 * truth.stderr)
    assert (abs(found.value - 2 * truth.value) <= LIMIT * errors + 1e-9).all()


def test_tol_is_the_totals():
    book = mc.Portfolio([mc.Position(ASIAN, 1000, "A"), mc.Position(ASIAN, 10, "B")])
    assert 0.005 < mc.price(book, MARKET, tol=0.05, seed=1).stderr <= 0.05


def test_results_have_tables_by_position_and_pickle():
    book = BOOKS["formulas"]
    results = [mc.price(book, MARKET), mc.risk(book, MARKET, horizon="2W", **QUICK)]
    for result in pickle.loads(pickle.dumps(results)):
        assert (
            list(result.to_pandas().index) == list(result.parts) == [x.id for x in book.positions]
        )
        assert "call 4" in result._repr_html_()
    assert (-results[0]).parts["call 0"] == -results[0].parts["call 0"]


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: mc.Position(ASIAN, np.nan), "quantity must be a finite number"),
        (lambda: mc.Position(ASIAN, asset=1.5), "asset must be a name, an index or a list of them"),
        (lambda: mc.Portfolio([]), "positions must hold at least one"),
        (
            lambda: mc.Portfolio([ASIAN, (ASIAN, 2)]),
            r"positions\[1\] must be a Position or a product",
        ),
        (lambda: mc.Portfolio([mc.Position(ASIAN, id="x")] * 2), "id must differ .* 'x' twice"),
        (
            lambda: mc.price(mc.Position(ASIAN, 1, "C", "x"), MARKET),
            r"^position 'x': asset .* \['A', 'B'\]",
        ),
        (lambda: mc.price(mc.Position(ASIAN), MARKET), "^position 0: .* or a Position"),
        (
            lambda: mc.price(mc.Position(ASIAN, 1, [0, "A"]), MARKET),
            "asset must list each asset once",
        ),
        (lambda: mc.price([mc.Position(ASIAN)], SPX), "Put positions in a Portfolio"),
        (lambda: mc.price(mc.Position(ASIAN), SPX, sampling="x"), "^sampling must be"),
        (lambda: mc.price(mc.Position(ASIAN), SPX, controls=[ASIAN]), "controls must be left out"),
        (
            lambda: mc.greeks(mc.Position(ASIAN), SPX, "product.strike"),
            "must name the model's fields",
        ),
        (lambda: mc.greeks(mc.Position(ASIAN), SPX, "model.vol"), "which must hold any of"),
        (lambda: mc.scenarios(mc.Position(ASIAN), SPX, {"product.strike": [1]}), "moves must name"),
    ],
)
def test_bad_input_is_named(call, words):
    with pytest.raises((TypeError, ValueError), match=words):
        call()
