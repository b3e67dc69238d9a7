"""Random programs pay the same in the interpreter as in plain Python, path by path."""

import math
import operator
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mcpy as mc
from mccore.program.graph import Op, assemble
from mccore.program.interpreter import Interpreter
from mcpy.engine.design import Design
from mcpy.engine.options import SimulationOptions
from mcpy.engine.simulation import PreparedSimulation
from mcpy.engine.time_grid import EventDates

MODEL = mc.MultiGBM(spots=[1, 2, 0.5], vols=[0.4, 0.2, 0.6], corr=0.3, rate=0.05)
DATES, PARAMS, PATHS = [0.25, 0.5, 1.0], {"a": 0.75, "b": (1.5, -0.5)}, 300
RUINS = mc.Merton(spot=1, vol=0.3, jump_rate=3, jump_return=-1, jump_vol=0)
KNOTS, HEIGHTS = [-1, 0.5, 1, 3], [2, 0, 1, 1.5]


def interpolate(x):
    x = min(max(x, KNOTS[0]), KNOTS[-1])
    k = max(at for at in range(3) if KNOTS[at] <= x)
    return HEIGHTS[k] + (HEIGHTS[k + 1] - HEIGHTS[k]) * (x - KNOTS[k]) / (KNOTS[k + 1] - KNOTS[k])


def same(function):
    return function, function


# Each takes three values. The first of a pair is for a contract, and the second uses no NumPy.
FUNCTIONS = {
    "add": same(lambda x, y, z: x + y),
    "subtract": same(lambda x, y, z: x - y),
    "multiply": same(lambda x, y, z: -x * y),
    "divide": same(lambda x, y, z: x / (abs(y) + 0.5)),
    "cube": same(lambda x, y, z: (x / (1 + abs(x))) ** 3),
    "power": same(lambda x, y, z: (0.5 + abs(x)) ** (y / (1 + abs(y)))),
    "sum": same(lambda x, y, z: sum([x, y, z, 1])),
    "count": same(lambda x, y, z: sum([x > y + 0.013, y <= z + 0.017]) - (x < 0.511)),
    "maximum": (lambda x, y, z: np.maximum(x, y), lambda x, y, z: max(x, y)),
    "clip": (lambda x, y, z: np.clip(x, -1, y), lambda x, y, z: min(max(x, -1), y)),
    "exp": (lambda x, y, z: np.exp(-abs(x)), lambda x, y, z: math.exp(-abs(x))),
    "sqrt": (lambda x, y, z: np.sqrt(x * x + 1), lambda x, y, z: math.sqrt(x * x + 1)),
    "interp": (lambda x, y, z: np.interp(x, KNOTS, HEIGHTS), lambda x, y, z: interpolate(x)),
    "guarded log": (
        lambda x, y, z: np.where(x > 0.011, np.log(x), y),
        lambda x, y, z: math.log(x) if x > 0.011 else y,
    ),
    "logic": (
        lambda x, y, z: np.where((x > 0.317) & ~(y >= z + 0.019) | (z < -0.213), y, z),
        lambda x, y, z: y if (x > 0.317 and not y >= z + 0.019) or z < -0.213 else z,
    ),
    "worst of": (
        lambda x, y, z: np.minimum(x / 0.7, 1.1 * y) < np.maximum(z, 0.9),
        lambda x, y, z: 1 * (min(x / 0.7, 1.1 * y) < max(z, 0.9)),
    ),
    "median": (lambda *x: np.sort(np.stack(x))[1], lambda *x: sorted(x)[1]),
    "dot": (lambda *x: np.stack(x) @ [1, -2, 0.5], lambda x, y, z: x - 2 * y + 0.5 * z),
    "mean": (lambda *x: (np.stack(x) * 2 - 1).mean(), lambda *x: 2 * sum(x) / 3 - 1),
}
PICKS = st.integers(0, 200)
STEPS = st.lists(st.tuples(st.sampled_from(list(FUNCTIONS)), PICKS, PICKS, PICKS), max_size=25)
EVENTS = st.lists(st.tuples(st.booleans(), PICKS, PICKS, st.booleans()), min_size=1, max_size=6)


def evaluate(steps, spots, a, b, side):
    """Return each value with the date on which it is known."""
    values = [(a, 0), (b[1], 0), *spots]
    for name, *picks in steps:
        inputs, dates = zip(*(values[-1 - pick % len(values)] for pick in picks), strict=True)
        values.append((FUNCTIONS[name][side](*inputs), max(dates)))
    return values


def events_of(events, values):
    for ends, first, second, is_late in events:
        (amount, t), (test, u) = (values[-1 - pick % len(values)] for pick in (first, second))
        yield max(t, u), ends, amount, test > 0.723, max(t, u) + 0.5 * is_late


def simulated(product, model):
    """Return each path's discounted amount, and its prices as dates x assets x paths."""
    product, options = product._under(model), SimulationOptions("exact")
    simulation = PreparedSimulation.of(model, options, EventDates.of([product], model), PATHS)
    simulation = simulation.seeded(Design(PATHS, 0), "pseudo", 1)
    payoffs = pickle.loads(pickle.dumps(simulation.payoffs([(product, False)])))
    amounts = simulation.trace(payoffs)[0][0] * model._discount(product._maturity)
    return amounts, simulation.record(simulation.grid.indices, len(model._spots))


@settings(max_examples=80)
@given(STEPS, EVENTS)
def test_a_random_program_pays_as_plain_python_does(steps, events):
    def terms(c, a, b):
        spots = [(spot, t) for t in DATES for spot in c.spot(t)]
        for t, ends, amount, when, settle in events_of(events, evaluate(steps, spots, a, b, 0)):
            if ends:
                c.end(t, when, amount, settle=settle)
            else:
                c.pay(t, amount, settle=settle)

    product = mc.Contract(terms=terms, params=PARAMS)
    amounts, prices = simulated(product, MODEL)
    for path in (0, 1, 7, 100, 255, 256, 298, 299):
        rows = zip(DATES, prices[:, :, path].tolist(), strict=True)
        values = evaluate(steps, [(x, t) for t, row in rows for x in row], **PARAMS, side=1)
        due = []
        for _, ends, amount, when, settle in sorted(events_of(events, values), key=first_item):
            due += [amount * math.exp(-0.05 * settle)] * (when or not ends)
            if ends and when:
                break
        assert amounts[path] == pytest.approx(sum(due), rel=1e-9, abs=1e-9)
    replayed = product.replay(DATES, prices[:, :, -1])
    total = sum(amount * math.exp(-0.05 * time) for time, amount, _ in replayed)
    assert total == pytest.approx(sum(due), rel=1e-9, abs=1e-9)


first_item = operator.itemgetter(0)
SPECIAL = [0.0, 1.0, -1.0, 2.5, -3.0, 1e-310, 1e300, np.inf, -np.inf, np.nan]
BINARY = [np.maximum, np.minimum, np.power, np.divide, np.less, np.not_equal, np.greater_equal]
UNARY = [np.exp, np.log, np.sqrt, np.floor, np.ceil, np.abs]


@pytest.mark.parametrize("function", BINARY + UNARY, ids=lambda each: each.__name__)
def test_infinities_and_nan_are_treated_as_numpy_treats_them(function):
    """Each result is reported as a class, and as its value if that is finite."""
    pairs = [
        (x, y)[: function.nin] for x in SPECIAL for y in SPECIAL[: 10 if function.nin > 1 else 1]
    ]
    with np.errstate(all="ignore"):
        expected = [float(function(*pair)) for pair in pairs]

    def terms(c, zero):
        for at, pair in enumerate(pairs):
            y = function(*(zero + x if x else zero for x in pair))
            c.report(f"class {at}", 3 * (y != y) + 2 * (y == np.inf) + (y == -np.inf))
            c.report(f"value {at}", np.where(abs(y) < 1e100, y, 0))

    found = mc.cashflows(mc.Contract(terms=terms, params={"zero": 0}), MODEL, paths=2).reports
    for at, y in enumerate(expected):
        assert found[f"class {at}"].value == 3 * (y != y) + 2 * (y == np.inf) + (y == -np.inf)
        assert found[f"value {at}"].value == pytest.approx(
            y if abs(y) < 1e100 else 0, 1e-13, 1e-300
        )


@pytest.mark.parametrize("size", [1, 2, 5, 8, 13])
def test_sort_orders_any_number_of_values(size):
    dates, weights = np.arange(1, size + 1) / 8, np.arange(size) ** 2
    model = mc.GBM(spot=1, vol=0.5)
    product = mc.Contract(terms=lambda c: c.pay(dates[-1], np.sort(c.spot(dates)) @ weights))
    amounts, prices = simulated(product, model)
    assert amounts == pytest.approx(weights @ np.sort(prices[:, 0], axis=0), abs=1e-12)


@pytest.mark.parametrize("model", [MODEL, mc.MultiGBM(spots=[0.8, 2, 1], vols=0, corr=0), RUINS])
def test_prices_are_compared_in_logarithms_with_their_ties(model):
    def tests(early, late):
        best, worst = np.maximum(early, late), (late / 2).min()
        return [worst >= 0.4, worst > 0.4, (best == late).any(), late[0] < early[0], late[0] <= 1]

    def terms(c):
        early, late = (np.hstack([c.spot(t)]) for t in (0.5, 1))
        c.pay(1, sum(2**k * flag for k, flag in enumerate(tests(early, late))) / c.bond(0, 1))

    product = mc.Contract(terms=terms)
    assert Op.SPOT not in product._under(model).analysis.in_logarithms(model._spots)[0][:, 0]
    amounts, prices = simulated(product, model)
    assert amounts == pytest.approx([2 ** np.arange(5) @ tests(*path.T) for path in prices.T])


def test_a_long_contract_reuses_its_registers():
    def terms(c):
        dates = np.arange(1, 2001) / 250
        c.pay(dates[-1], (c.spot(dates) * np.sqrt(dates)).sum())

    program = mc.Contract(terms=terms)._under(mc.GBM(spot=1, vol=0.2)).analysis.program
    code, registers = assemble(program.nodes, program.dates)
    assert len(code) > 7000
    assert registers <= 6


@pytest.mark.parametrize("count", [3, 100])
def test_a_few_numbers_are_filled_once_and_many_when_they_are_needed(count):
    product = mc.Contract(terms=lambda c: c.pay(1, sum(c.spot(1, 0) / k for k in range(2, count))))
    code = product._under(MODEL).analysis.program.code
    assert (code[:, 6] < 0).any() == (count == 3)
    amounts, prices = simulated(product, MODEL)
    assert amounts == pytest.approx(prices[0, 0] * (1 / np.arange(2, count)).sum() * np.exp(-0.05))


def test_repeats_merge_and_unused_values_are_dropped():
    def terms(c):
        np.exp(c.spot(1))
        c.pay(1, np.log(c.spot(1)) * 1 + np.log(c.spot(1.0)) + 0)

    ops = mc.Contract(terms=terms)._under(mc.GBM(spot=1, vol=0.2)).analysis.program.code[:, 0]
    wanted = [Op.SPOT, Op.LOG, Op.ADD, Op.PAY, Op.OUTPUT]
    assert [op for op in ops if op != Op.NUMBER] == wanted


@pytest.mark.parametrize("op", [Op.NUMBER, Op.SPOT, Op.DECIDE, Op.FEATURE, Op.OPEN_LOW])
def test_an_instruction_that_reaches_too_far_is_refused(op):
    code = np.array([[op, -1, -1, -1, 1, 0, 0]], dtype=np.intc)
    with pytest.raises(ValueError, match="instruction 0 refers to something"):
        Interpreter(code, [0.0], [0], [1.0], False)
