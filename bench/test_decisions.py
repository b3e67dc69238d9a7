"""Decisions with states: one thread, with the fit and the tracing included in every time."""

from dataclasses import replace

import numpy as np
import pytest

import mcpy as mc
from decisions import DAILY_SWING, GAS
from published_exercise import first_put

ONE_THREAD = {"seed": 1, "threads": 1}


def moves_in(product, model):
    return sum(len(each.sources) for each in product._under(model).network.moves)


@pytest.mark.parametrize("paths", [2**13, 2**15])
def test_the_daily_swing(race, size, paths):
    """The times are for each priced path, date and state."""
    swing = size(DAILY_SWING, replace(DAILY_SWING, exercise=DAILY_SWING.exercise[9::10], rights=3))
    paths, work = size(paths), len(swing.exercise) * (swing.rights + 1)

    def priced(price, **options):
        estimate = price(replace(swing), GAS, paths=paths, **options)
        assert abs(estimate.value - size(35.955, 3.55)) < 4.5 * estimate.stderr + size(0.1, 0.3)
        return estimate.paths * work

    race(
        f"daily swing, {paths:,} paths", "reference", 10, lambda: priced(mc.price, **ONE_THREAD),
        lambda: priced(mc.reference.price, seed=1), rounds=3,
    )  # fmt: skip


def trading(c, t, level, capacity):
    offers = {level: 0, level + 1: -c.spot(t) - 0.02, level - 1: c.spot(t) - 0.01}
    return {x: cash for x, cash in offers.items() if 0 <= x <= capacity}


def store(dates, states):
    """Every level can be reached on the first date."""

    def moves(c, t, level):
        return trading(c, t, level, states - 1) if t else dict.fromkeys(range(states), 0)

    return mc.Switching(dates=np.arange(dates) / dates, start=0, moves=moves)


@pytest.mark.parametrize(("dates", "states"), [(365, 10), (52, 1000), (365, 100), (365, 1000)])
def test_time_grows_no_faster_than_the_moves(race, size, dates, states):
    """The times are for each path, date and move."""

    def work_of(dates, states):
        product = store(size(dates, 5), size(states, 3))
        estimate = mc.price(product, GAS, paths=size(2**15), **ONE_THREAD)
        return estimate.paths * moves_in(product, GAS)

    race(
        f"{dates} dates, {states:,} states", "52 x 10", 1, lambda: work_of(dates, states),
        lambda: work_of(52, 10), rounds=size(3, 1),
    )  # fmt: skip


@pytest.mark.parametrize("basis", ["auto", "cells"])
def test_stopping_is_faster_with_its_own_solver(race, size, basis):
    (model, put), paths = first_put(), size(2**17)

    def moves(c, t, is_used):
        return {} if is_used else {False: 0, True: put.strike - c.spot(t)}

    def priced(product, **options):
        estimate = mc.price(product, model, paths=paths, **ONE_THREAD, **options)
        assert abs(estimate.value - 4.478) < 4.5 * estimate.stderr + 0.003 * 4.478
        return estimate.paths

    race(
        f"Bermudan, basis {basis}", "Switching", None, lambda: priced(put, basis=basis),
        lambda: priced(mc.Switching(dates=put.exercise, start=False, moves=moves)), rounds=9,
    )  # fmt: skip
