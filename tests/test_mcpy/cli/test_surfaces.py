import json
from pathlib import Path

import pytest

import mcpy as mc
from markets import LOCAL, SMILE

EXAMPLES = Path(__file__).parents[3] / "examples"
# The model whose prices, with noise inside their spreads, are the example chain's.
CHAIN = mc.Bates(
    spot=100, v0=0.035, kappa=1.8, theta=0.045, sigma=0.55, rho=-0.7, jump_rate=0.5,
    jump_return=-0.08, jump_vol=0.08, rate=0.04, div=0.015,
)  # fmt: skip
PUT = mc.European(strike=95, expiry=1, kind="put")


def test_one_command_goes_from_a_chain_to_a_model_that_reprices_it(run):
    code, out, err = run(
        "calibrate", "LocalVol", EXAMPLES / "chain.csv", "--out", "m.json", "--plot", "m.svg"
    )
    assert (code, err.count("warning")) == (0, 1)
    assert [row.split()[-1] for row in out.splitlines()[-6:]] == ["100%"] * 6
    assert "Local volatility" in Path("m.svg").read_text()
    code, out, _ = run(
        "price",
        EXAMPLES / "book-on-chain.csv",
        "--model",
        "m.json",
        "--format",
        "json",
        "--paths",
        2**14,
        "--sampling",
        "sobol",
        "--seed",
        1,
    )
    european, american, knock_in = (row["value"] for row in json.loads(out))
    assert european == pytest.approx(mc.analytic.price(PUT, CHAIN), abs=0.05)
    assert american > european
    assert 0 < knock_in < mc.analytic.price(mc.European(strike=100, expiry=1, kind="put"), CHAIN)


def test_fields_can_be_held_and_started_from(run):
    arguments = "calibrate", "StochasticLocalVol", EXAMPLES / "quotes.csv", "--out", "m.json"
    assert run(*arguments, "--fixed", "sigma=40%", "--start", EXAMPLES / "heston.json")[0] == 0
    assert mc.load_model("m.json").sigma == 0.4
    for flag, message in ("sigma", "as FIELD=VALUE"), ("xi=1", "--fixed must hold only the fitted"):
        code, _, err = run(*arguments, "--fixed", flag)
        assert (code, message in err) == (2, True)


def test_a_row_may_move_the_surfaces_spot(run):
    mc.save_model(LOCAL, "m.json")
    Path("book.csv").write_text("product,strike,expiry,kind,spot\nEuropean,85,0.9,put,103\n")
    with pytest.warns(RuntimeWarning, match="this replaces the saved model's own value"):
        (trade,) = mc.read_book("book.csv", model="m.json")
    black = mc.GBM(spot=103, vol=0.26, rate=SMILE.rate, div=0.01)
    found, truth = (mc.analytic.price(trade.product, each) for each in (trade.model, black))
    assert found == pytest.approx(truth, abs=0.003)
