"""Check that the kernels which load a program either refuse a malformed one or run it safely.

python tools/fuzz_programs.py SECONDS [FIRST_SEED]

Each seed takes the arguments of a real `Interpreter` or `Sweeps`, mutates them, and runs the kernel
if it is accepted. The stepper of a `Process` has its instructions checked by `Sweeps`, so those are
mutated too. A fault is a crash, a hang, a huge allocation, a change in another payoff's results, or
any exception but a ValueError or a TypeError. To repeat a fault, give 0 seconds and its seed. The
script needs Linux.

A stray read rarely crashes, so it is best to run `make sanitize` first, and then use that build:

PYTHONPATH=build/sanitized/lib ASAN_OPTIONS=detect_leaks=0 PYTHONMALLOC=malloc \\
    LD_PRELOAD="$(gcc -print-file-name=libasan.so) $(gcc -print-file-name=libstdc++.so.6)" \\
    python tools/fuzz_programs.py 240
"""

import multiprocessing
import random
import resource
import signal
import sys
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import numpy as np
from scipy import stats

import mcpy as mc
from mccore.adjoint import AdjointSimulation
from mccore.block import Simulation
from mccore.program.graph import Op
from mccore.program.interpreter import Interpreter
from mccore.program.sweeps import Sweeps
from mccore.steppers.programmed import Programmed
from mccore.steppers.stepper import Stepper
from mcpy.engine import simulation
from mcpy.models import Model
from mcpy.tracing.context import Context

Kernel = Interpreter | Sweeps | Programmed

PATHS, LANES = 300, 64  # so that each run has a full tile and part of another
HANG_SECONDS = 5
SPARE_BYTES = 2**30  # by which the memory of a child process may grow

INTEGERS = [-(2**31), -2, -1, 0, 1, 2, 3, 255, 256, 10**4, 2**23, 2**24, 10**9, 2**31 - 1]
LONG_INTEGERS = [-(2**63), 2**32, 2**56, 2**63 - 1]
FLOATS = [0.0, -1.0, 0.5, 1e-300, 1e9, 1e300, -1e300, np.inf, -np.inf, np.nan]
JUNK: list[object] = [None, (), [], [[]], "1", 1.5, {}, (None,), np.array(1.0)]
DTYPES = ["bool", "int8", "uint32", "intc", ">i4", "int64", "float32", "float64", "object"]
RESHAPES: list[Callable[[Any], Any]] = [
    np.ravel, np.transpose, np.asfortranarray, np.flip, np.ndarray.tolist, lambda x: x[:0],
    lambda x: x[1:], lambda x: x[:-1], lambda x: x[..., :-1], lambda x: x[None],
    lambda x: x[..., None], lambda x: np.concatenate([x, x]),
]  # fmt: skip

DATES = [0.25, 0.5, 0.75, 1.0]
GBM = mc.GBM(spot=100, vol=0.2, rate=0.05)
HESTON = mc.Heston(spot=100, v0=0.04, kappa=2, theta=0.04, sigma=0.5, rho=-0.7)
CORRELATIONS = [[1, 0.5, 0.5], [0.5, 1, 0.5], [0.5, 0.5, 1]]
ASSETS = mc.MultiGBM(spots=[100, 90, 110], vols=[0.2, 0.25, 0.3], corr=CORRELATIONS, rate=0.03)
RANDOM_RATES = mc.Market(assets={"share": GBM}, short_rate=mc.HullWhiteRate(kappa=0.1, vol=0.01))


def corridor(c: Context) -> None:
    c.end(0.5, c.touched(0, 0.5, below=80, above=130, asset=0), 1)
    c.pay(1, np.where(c.touched(0.5, 1, below=70, asset=0), 0, c.spot(1, 0)))


def price_range(c: Context) -> None:
    c.pay(1, c.high(0, 1, 0) - c.low(0.25, 0.75, 0) + c.variance(0.5, 0))


def uncertain_volume(c: Context) -> None:
    volume = c.draw("volume", 0.5, stats.lognorm(0.4))
    c.pay(1, volume * np.interp(c.spot(1, 0), [80, 100, 120], [0, 1, 3]))


def callable_note(c: Context) -> None:
    for t in DATES:
        worst = (c.spot(t) / 100).min()
        c.pay(t, np.where(worst >= 0.8, 2 * np.sqrt(worst), 0))
        c.option(t, 4 * (1 - t), by="issuer")


def worst_of_digital(c: Context) -> None:
    """It only compares prices, so it has a second program in logarithms."""
    c.pay(1, sum((c.spot(t) / 100).min() >= 0.8 for t in DATES))


def digital_coupons(c: Context) -> None:
    for t in DATES:
        spot = c.spot(t, 0)
        c.pay(t, (spot > 100) * np.interp(spot, [90, 110, 130], [0, 1, 3]) + np.log(spot) ** 1.5)


def local_vol_step(state: Any, t: Any, dt: Any, z: Any) -> dict[str, Any]:  # noqa: ANN401
    vol = np.interp(state["spot"], [50, 100, 200], [0.4, 0.2, 0.1]) * np.exp(-t / 10)
    return {"spot": state["spot"] * np.exp(vol * np.sqrt(dt) * z[0] - vol**2 * dt / 2)}


class Case(NamedTuple):
    kernel: Kernel
    loop: tuple[Any, ...]  # the arguments of the simulation that ran it


def real_cases() -> list[Case]:
    """Price some contracts, and collect the kernels that their simulations are given."""
    options: dict[str, Any] = {"paths": 1024, "steps": 4, "seed": 1, "threads": 1}
    model: Model
    with (
        mock.patch.object(simulation, "Simulation", wraps=Simulation) as forward,
        mock.patch.object(simulation, "AdjointSimulation", wraps=AdjointSimulation) as adjoint,
    ):
        for model in (GBM, HESTON, ASSETS, RANDOM_RATES):
            for terms in (corridor, price_range, uncertain_volume, callable_note, worst_of_digital):
                mc.price(mc.Contract(terms=terms), model, **options)
            mc.cashflows(mc.Contract(terms=corridor), model, **options)
        for model in (GBM, ASSETS, mc.Process(start={"spot": 100}, step=local_vol_step)):
            for terms in (corridor, digital_coupons):
                mc.greeks(mc.Contract(terms=terms), model, "delta", method="adjoint", **options)
    loops = [call.args for call in forward.call_args_list + adjoint.call_args_list]
    cases = [Case(x, loop) for loop in loops for x in loop[1] if type(x) in (Interpreter, Sweeps)]
    steppers = [Case(x.loop[0], x.loop) for x in cases if type(x.kernel) is Sweeps]
    return cases + [each for each in steppers if type(each.kernel) is Programmed]


def arguments_of(kernel: Kernel) -> list[Any]:
    return list(kernel.__reduce__()[1])


def mutated_code(code: Any, rng: random.Random) -> Any:  # noqa: ANN401
    code, (row, other) = code.copy(), rng.choices(range(len(code)), k=2)
    column = rng.randrange(code.shape[1])
    match rng.randrange(7):
        case 0:
            code[row, 0] = rng.randrange(-1, len(Op) + 1)
        case 1:
            code[row, column] = rng.choice(INTEGERS)
        case 2:
            code[row, column] += rng.choice([-1, 1])
        case 3:
            code[row, column] = code[other, column]
        case 4:
            code[[row, other], :-1] = code[[other, row], :-1]  # the dates stay in order
        case 5:
            code = np.delete(code, row, axis=0)
        case 6:
            code = np.insert(code, [row] * rng.choice([1, 300]), code[row], axis=0)
    return code


def mutated(value: Any, rng: random.Random) -> Any:  # noqa: ANN401
    """Return a changed copy of one argument."""
    if value is None or rng.random() < 0.05:
        return rng.choice(JUNK)
    if isinstance(value, int):
        return rng.choice(INTEGERS + LONG_INTEGERS)
    if isinstance(value, tuple) and value:
        at = rng.randrange(len(value))
        items = rng.choice([(), (value[at],) * 2, *[(mutated(value[at], rng),)] * 6])
        return (*value[:at], *items, *value[at + 1 :])
    array = np.array(value)
    if not (array.ndim and array.size):
        return rng.choice(JUNK + FLOATS)
    if rng.random() < 0.2:
        return rng.choice(RESHAPES)(array)
    if rng.random() < 0.1:
        return array.astype(rng.choice(DTYPES))
    if array.dtype == np.intc and array.ndim == 2:
        return mutated_code(array, rng)
    values = FLOATS + INTEGERS if array.dtype == float else INTEGERS + LONG_INTEGERS
    array.flat[rng.randrange(array.size)] = np.array(rng.choice(values)).astype(array.dtype)
    return array


def mutated_arguments(kernel: Kernel, rng: random.Random) -> list[Any]:
    """Change up to three arguments. Those that hold instructions are picked most often."""
    arguments = arguments_of(kernel)
    weights = [6 if getattr(each, "dtype", None) == np.intc else 1 for each in arguments]
    for at in set(rng.choices(range(len(arguments)), weights, k=rng.choice([1, 1, 2, 3]))):
        arguments[at] = mutated(arguments[at], rng)
    return arguments


def run_interpreter(case: Case, kernel: Interpreter) -> None:
    """A sanitizer cannot see a write to the rows of another payoff, so real ones run alongside."""
    stepper, _, conditional, key, _, _, sampler, _ = case.loop
    arguments = arguments_of(case.kernel)
    arguments[8] = None  # with no table, it returns its outputs
    witness = Interpreter(*arguments)

    def amounts(*payoffs: Interpreter) -> Any:  # noqa: ANN401
        return Simulation(stepper, payoffs, conditional, key, PATHS, PATHS, sampler).trace(0)[0]

    found, expected = amounts(witness, kernel, witness), amounts(witness)
    for rows in (found[: witness.outputs], found[-witness.outputs :]):
        np.testing.assert_array_equal(rows, expected, "another payoff's results have changed")


def run_adjoint(case: Case, kernel: Sweeps, stepper: Stepper) -> None:
    observations, wanted, conditional, key, sampler = case.loop[2:7]
    loop = AdjointSimulation(
        stepper, [kernel], observations, wanted, conditional, key, sampler, [LANES + 10], 2 * LANES,
        LANES,
    )  # fmt: skip
    loop.trace(0)
    if kernel.outputs == 1:
        loop.run(0, 1)


def is_accepted(cases: list[Case], seed: int) -> bool:
    rng = random.Random(seed)
    case = rng.choice(cases)
    arguments = mutated_arguments(case.kernel, rng)
    try:
        if isinstance(case.kernel, Interpreter):
            run_interpreter(case, Interpreter(*arguments))
        elif isinstance(case.kernel, Sweeps):
            run_adjoint(case, Sweeps(*arguments), case.loop[0])
        else:
            run_adjoint(case, case.loop[1][0], Programmed(*arguments))
    except (ValueError, TypeError):
        return False
    return True


def try_seeds(cases: list[Case], deadline: float, seed: Any, accepted: Any) -> None:  # noqa: ANN401
    """Run in a child process, which shares its `seed` and its count of `accepted` programs."""
    pages = int(Path("/proc/self/statm").read_text().split()[0])
    limit = pages * resource.getpagesize() + SPARE_BYTES
    resource.setrlimit(resource.RLIMIT_AS, (limit, limit))
    while True:
        signal.alarm(HANG_SECONDS)  # which ends the process, as it has no handler
        accepted.value += is_accepted(cases, seed.value)
        if time.monotonic() > deadline:
            return
        seed.value += 1


def main(seconds: float, first_seed: int) -> int:
    warnings.simplefilter("ignore")
    cases, context, faults = real_cases(), multiprocessing.get_context("fork"), 0
    seed, accepted = context.RawValue("q", first_seed), context.RawValue("q", 0)
    deadline = time.monotonic() + seconds
    while True:
        child = context.Process(target=try_seeds, args=(cases, deadline, seed, accepted))
        child.start()
        child.join()
        if child.exitcode:
            faults += 1
            print(f"Seed {seed.value} ended with the exit code {child.exitcode}", flush=True)
        seed.value += 1
        if time.monotonic() > deadline:
            break
    tried = seed.value - first_seed
    print(f"{tried:,} inputs from {len(cases)} kernels: {accepted.value:,} ran, {faults:,} faults")
    return int(faults > 0)


if __name__ == "__main__":
    if len(sys.argv) not in (2, 3):
        sys.exit(__doc__)
    sys.exit(main(float(sys.argv[1]), int(sys.argv[2]) if sys.argv[2:] else 0))
