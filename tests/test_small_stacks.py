"""Every kernel runs on a thread with 128 kB of stack, which is musl's default."""

import os
import subprocess
import sys
import threading
import warnings
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import mccore
import mcpy as mc
from cases import SCHEMES, ZOO, early_on, option_on, products_on
from contracts import PHOENIX, THREE, contract
from markets import MARKETS

STACK = 128 * 1024


def run_the_core():
    stream = mccore.Stream(1)
    for size in 0.3, 5, 1e4:
        stream.poisson(size, 300)
        for method in "gs-gkm3", "fast":
            stream.gamma(size, 300, method=method)
            stream.noncentral_chisquare(size, 50, 300, method=method)
    mccore.bessel_i([-40.5, 0.3, 90], [[1], [50j], [500]])
    integral = mccore.IntegratedVariance(kappa=2, theta=0.09, sigma=1, dt=5, v_start=1, v_end=0.01)
    integral.cdf(integral.ppf([1e-9, 0.5]))


def run_the_models(name, scheme):
    model = ZOO[name]
    steps = None if name == "Empirical" else 4
    options = {"paths": 300, "seed": 1, "scheme": scheme, "steps": steps, "threads": 2}
    for sampling in "pseudo", "sobol":
        mc.price(products_on(model).values(), model, sampling=sampling, **options)
        mc.price(option_on(model), model, sampling=sampling, **options)
    mc.simulate(model, [0.5, 1], **options)
    if scheme == next(iter(model._schemes)) or name == "SVCJ":
        mc.price(early_on(model)["Bermudan"], model, **options)


def every_instruction(c):
    size = c.draw("size", 0, stats.uniform(1, 2))
    c.option(0.5, c.high(0, 0.5) - c.low(0, 0.5), when=~c.touched(0, 0.5, 80, 120))
    c.pay(1, np.log(c.spot(1)) ** size)


def on_every_asset(c):
    c.pay(1, c.low(0, 1).sum() * c.bond(1, 2))


def run_everything():
    warnings.simplefilter("ignore")  # so few paths price some products badly
    run_the_core()
    for name, scheme in SCHEMES:
        print(name, scheme, flush=True)
        run_the_models(name, scheme)
    model = ZOO["Heston"]
    mc.greeks(option_on(model), model, "delta", paths=300, seed=1)
    mc.price(mc.European(strike=200, expiry=1), model, paths=300, seed=1, reduction="importance")
    mc.price(contract(every_instruction), ZOO["GBM"], paths=300, seed=1, threads=2)
    mc.price(PHOENIX, THREE, paths=300, seed=1, threads=2)
    for market in MARKETS.values():
        mc.price(contract(on_every_asset), market, paths=300, seed=1, steps=4, threads=2)
    store = mc.Storage(dates=[0, 0.5, 1], capacity=2, inject=1, withdraw=1)
    mc.bounds(store, model, paths=300, seed=1, outer=4, threads=2)
    print("finished")


@pytest.mark.one_build
def test_every_scheme_and_product_runs_on_a_small_stack():
    path = os.pathsep.join([str(Path(__file__).parent), *sys.path])
    command, variables = [sys.executable, __file__], os.environ | {"PYTHONPATH": path}
    done = subprocess.run(command, env=variables, capture_output=True, text=True)
    assert (done.returncode, done.stdout.splitlines()[-1:]) == (0, ["finished"]), done.stderr


if __name__ == "__main__":
    threading.stack_size(STACK)  # the threads that a run starts get it too
    thread = threading.Thread(target=run_everything)
    thread.start()
    thread.join()
