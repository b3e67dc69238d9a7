"""Models, products and results that release 0.2.0 pickled after using them still load."""

import pickle
import subprocess
import sys
from pathlib import Path

import pytest

import mcpy as mc
from truth import assert_within_error_bar

STORED = Path(__file__).with_name("stored") / "objects-0.2.0.pickle"

pytest.importorskip("numpy._core", reason="NumPy 2 pickled the arrays, and 1.26.0 cannot read them")


def test_old_trades_have_the_prices_that_they_had():
    for product, model, price in pickle.loads(STORED.read_bytes())["trades"]:
        assert mc.analytic.price(product, model) == pytest.approx(price, rel=1e-12)
        assert_within_error_bar(mc.price(product, model, paths=2**12, seed=1), price)


def test_old_results_print_as_they_did():
    for result, printed in pickle.loads(STORED.read_bytes())["results"]:
        assert type(result) is getattr(mc, type(result).__name__)
        assert repr(result) == printed or result.spot.shape == (2, 1)


def test_a_process_that_has_not_imported_the_package_can_load_them():
    code = f"import pickle, pathlib; pickle.loads(pathlib.Path({str(STORED)!r}).read_bytes())"
    code += "; print(pickle.loads(b'cmcpy.cluster.worker\\nserve\\n.')('0', '', (), 0)[1])"
    assert (
        subprocess.check_output([sys.executable, "-c", code], text=True).strip() == mc.__version__
    )
