"""What holds of every model and product, tried on the example in its own docstring.

So a new class is tested here as soon as it is exported. Each comparison is at 4.5 standard errors,
and all of them together give about one false alarm in 1,000.
"""

import contextlib
import doctest
import io
import pickle
from dataclasses import fields, replace
from functools import cache, reduce
from unittest import mock

import numpy as np
import pytest

import mcpy as mc
from mcpy.base.observables import MultiAsset, forwards_of
from mcpy.base.parameters import Form, Unit
from mcpy.base.terms import Terms, fields_of
from mcpy.engine.design import Design
from mcpy.engine.options import SimulationOptions
from mcpy.engine.simulation import PreparedSimulation
from mcpy.engine.time_grid import EventDates
from mcpy.models import MODELS, SAVED_MODELS, Model, period_of
from mcpy.models.model import EXACT_SCHEMES
from mcpy.products import PRODUCTS
from truth import LIMIT, assert_mean

each_model = pytest.mark.parametrize("kind", MODELS, ids=lambda kind: kind.__name__)
each_product = pytest.mark.parametrize("kind", PRODUCTS, ids=lambda kind: kind.__name__)
each_class = pytest.mark.parametrize("kind", MODELS + PRODUCTS, ids=lambda kind: kind.__name__)


@cache
def made_by_docstring(kind):
    made, validate = [], Terms.__post_init__
    examples = doctest.DocTestParser().get_examples(kind.__doc__)
    spy = mock.patch.object(
        Terms, "__post_init__", lambda self: made.append(self) or validate(self)
    )
    with spy, contextlib.redirect_stdout(io.StringIO()):
        exec("".join(each.source for each in examples), {})
    return made


def example(kind, wanted=None):
    return next(each for each in made_by_docstring(kind) if isinstance(each, wanted or kind))


def option_on(model):
    forwards = forwards_of(model, 1)
    if isinstance(model, MultiAsset):
        return mc.Basket(strike=forwards.sum(), expiry=1, weights=np.ones(len(forwards)))
    return mc.European(strike=forwards[0], expiry=1)


@each_class
def test_every_field_but_a_function_has_metadata(kind):
    for name, parameter, value in fields_of(example(kind)):
        assert (parameter.form is Form.OTHER) == callable(value) or value is None, name


def test_no_column_of_a_book_belongs_to_both_a_model_and_a_product():
    models, products = (
        {f.name for kind in each for f in fields(kind)} for each in (SAVED_MODELS, PRODUCTS)
    )
    assert not models & products


@each_class
def test_terms_are_values(kind):
    terms = example(kind)
    assert {terms, replace(terms)} == {terms}
    if not any(callable(value) for *_, value in fields_of(terms)):
        assert pickle.loads(pickle.dumps(terms)) == terms


@pytest.mark.parametrize("kind", SAVED_MODELS, ids=lambda kind: kind.__name__)
def test_a_model_can_be_saved(kind, tmp_path):
    mc.save_model(example(kind), tmp_path / "model.json")
    assert mc.load_model(tmp_path / "model.json") == example(kind)


@each_model
def test_the_stepper_starts_from_the_declared_state(kind):
    model = example(kind)
    markov = [row.is_markov for row in model._state]
    assert markov == sorted(markov, reverse=True)
    for scheme in model._schemes:
        # Several tiles, so that one which began where the last one ended would show.
        options, design = SimulationOptions(scheme, steps=8), Design(600, 0)
        simulation = PreparedSimulation.of(
            model, options, EventDates([period_of(model) or 0.1]), 600
        )
        (states,) = simulation.seeded(design, "pseudo", 1).record([0], len(model._state))
        for row, values in zip(model._state, states, strict=True):
            assert (values == row.today).all(), row.name
        paths = mc.simulate(model, [0], paths=1, scheme=scheme)
        today = [row.today for row in model._state if row.name == "spot"]
        assert paths.spot.ravel().tolist() == today
        for row in model._state[len(today) :]:
            assert getattr(paths, row.name, row.today) == row.today


@each_model
def test_the_mean_price_is_the_forward(kind):
    model = example(kind)
    if not model._knows_forwards:
        pytest.skip("it has none")
    spots = mc.simulate(model, [1], paths=2**15, seed=1).spot.reshape(2**15, -1)
    for spot, forward in zip(spots.T, forwards_of(model, 1), strict=True):
        assert_mean(spot, forward)


@each_model
def test_each_scheme_agrees_with_the_reference_and_any_formula(kind):
    model = example(kind)
    for scheme in set(model._schemes) - {"broadie-kaya"}:
        steps = None if scheme in EXACT_SCHEMES else 8
        check = mc.crosscheck(
            option_on(model), model, paths=2**13, seed=1, scheme=scheme, steps=steps
        )
        assert check.ok, (scheme, check)


@each_product
def test_a_product_agrees_with_the_reference_and_any_formula(kind):
    check = mc.crosscheck(example(kind), example(kind, Model), paths=2**13, seed=1)
    assert check.ok, check


@each_product
def test_a_products_dates_come_nearer_as_time_passes(kind):
    product = example(kind)
    if not product._dates[-1]:
        product = replace(product, expiry=1)
    has_dates = any(parameter.unit is Unit.DATE for _, parameter, _ in fields_of(product))
    assert has_dates or kind is mc.Contract
    later = np.array(product._advanced(1e-3)[0]._dates)
    assert later == pytest.approx(np.maximum(np.array(product._dates) - 1e-3, 0))


@each_model
def test_delta_is_the_slope_of_the_price(kind):
    """The chord across 2% of a standard deviation is out by far less than the 1% allowed."""
    model, option = example(kind), option_on(example(kind))
    spots = {name: spot for name, each, spot in model._parameters() if each.greek == "delta"}
    step = 0.01 * np.sqrt(model._total_variance(1)) * (1 if model._signed else min(model._spots))

    def moved(by):
        return reduce(lambda x, name: x._replaced(name, np.add(spots[name], by)), spots, model)

    options = {"paths": 2**13, "seed": 1, "sampling": "sobol", "reduction": (), "steps": 2}
    low, high = (mc.price(option, moved(by), **options).value for by in (-step, step))
    deltas = np.ravel(mc.greeks(option, model, "delta", **options)["delta"])
    allowed = 0.01 + LIMIT * sum(delta.stderr for delta in deltas)
    assert sum(map(float, deltas)) == pytest.approx((high - low) / (2 * step), abs=allowed)
