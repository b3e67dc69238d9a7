"""A contract is traced again when, and only when, something that its function reads has changed."""

import threading
from functools import partial
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mcpy as mc
from contracts import contract

MODEL = mc.GBM(spot=1, vol=0)
AMOUNT = 1


def value(product):
    return mc.price(product, MODEL, paths=64, seed=1).value


def global_amount():
    return AMOUNT


def test_a_new_value_of_a_global_is_seen_through_a_helper(monkeypatch):
    product = contract(lambda c: c.pay(1, sum(global_amount() for _ in range(2))))
    assert value(product) == 2
    monkeypatch.setitem(globals(), "AMOUNT", 5)
    assert value(product) == 10


@pytest.mark.parametrize("holder", [[1], {0: 1}, np.ones(1), pd.Series([1.0])], ids=type)
def test_a_change_in_place_is_seen(holder):
    def terms(c, held):
        c.pay(1, held[0])

    products = [
        contract(lambda c: terms(c, holder)),
        contract(partial(terms, held=holder)),
        mc.Contract(terms=terms, fixed={"held": holder}),
    ]
    assert list(map(value, products)) == [1] * 3
    holder[0] = 3
    assert list(map(value, products)) == [3] * 3


def test_an_objects_attributes_and_its_classs_are_seen():
    class Note:
        size = 2

        def __call__(self, c):
            c.pay(1, self.size * self.terms.coupon)

    note = Note()
    note.terms = SimpleNamespace(coupon=1)
    product = contract(note)
    assert value(product) == 2
    note.terms.coupon = 4
    assert value(product) == 8
    Note.size = 3
    assert value(product) == 12


def test_what_has_not_changed_is_traced_once():
    calls, lock, size = [], threading.Lock(), stats.uniform()

    def terms(c):
        with lock:
            calls.append(c.pay(1, c.draw("size", 0, size)))

    product = contract(terms)
    assert value(product) == value(product)
    size.rvs()
    value(product)
    assert len(calls) == 1
