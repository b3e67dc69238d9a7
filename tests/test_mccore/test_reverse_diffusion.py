"""The reverse pass of the forward equation, against differences of the forward pass."""

import numpy as np
import pytest

from mccore.dupire import diffuse, reverse_diffusion


@pytest.mark.parametrize("functions", [1, 17])
def test_the_gradients_are_those_of_the_forward_pass(functions):
    rng = np.random.default_rng(1)
    strikes, lengths = np.exp(np.linspace(-1, 1, 41)), np.array([0.01, 0.05, 0.1])
    vols, state = rng.uniform(0.1, 0.5, 41), rng.uniform(0.01, 0.04, (2, 41))
    adjoints = rng.standard_normal((2, 41, functions))
    adjoints[:, [0, -1]] = 0  # the outer nodes never change
    by_vols, by_state = rng.standard_normal(41), rng.standard_normal((2, 41))

    def values(change):
        moved = state + change * by_state
        diffuse(strikes, vols * np.exp(change * by_vols), lengths, moved)
        return np.tensordot(moved, adjoints, 2)

    of_state, of_vols = reverse_diffusion(strikes, vols, lengths, state, adjoints)
    found = np.tensordot(by_state, of_state, 2) + by_vols @ of_vols
    assert found == pytest.approx((values(1e-7) - values(-1e-7)) / 2e-7, rel=1e-6, abs=1e-7)
