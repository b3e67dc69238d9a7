"""Affine forms against the arithmetic that they stand for."""

import operator

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mccore.program.affine import affine_forms
from mcpy.tracing.context import ModelShape
from mcpy.tracing.graph import Graph
from mcpy.tracing.tracer import Tracer

NUMBERS = st.floats(0.5, 2)
STEPS = [
    operator.add, operator.sub, operator.mul, operator.truediv,
    lambda x, k: k - x, lambda x, k: x * k - x, lambda x, k: x + x * np.exp(k),
]  # fmt: skip


def forms(graph):
    return affine_forms(graph.arrays([0.0, 1.0])[0], np.array(graph.numbers))


@given(st.lists(st.tuples(st.sampled_from(STEPS), NUMBERS), max_size=8), NUMBERS)
def test_linear_steps_keep_their_base(steps, spot):
    c = Tracer(ModelShape(), graph := Graph())
    value, plain = c.spot(1.0), spot
    for step, number in steps:
        value, plain = step(value, c._scalar("", number)), step(plain, number)
    base, scale, shift = (each[value.node] for each in forms(graph))
    assert base == c.spot(1.0).node
    assert shift + scale * spot == pytest.approx(plain, abs=1e-6)


def test_anything_else_is_its_own_base():
    c = Tracer(ModelShape(), graph := Graph())
    x = c.spot(1.0)
    values = [x * x, 2 / x, np.maximum(x, 1), x + np.log(x)]
    assert [forms(graph)[0][each.node] for each in values] == [each.node for each in values]
