"""With one seed, jumps leave the diffusion's shocks as they were: McDonald's figure 7."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mcpy as mc
from cases import CARRY, HESTON, OIL, SAMPLINGS

GBM = {"spot": 100, "vol": 0.3, **CARRY}
# A jump multiplies the price by exactly 0.9, so the count of jumps says what they have done.
JUMPS = {"jump_rate": 3, "jump_return": -0.1, "jump_vol": 0}
PAIRS = {
    "Merton": (mc.GBM(**GBM), mc.Merton(**GBM, **JUMPS)),
    "Bates": (mc.Heston(**HESTON), mc.Bates(**HESTON, **JUMPS)),
    "SVCJ": (mc.Heston(**HESTON), mc.SVCJ(**HESTON, **JUMPS, var_jump_mean=0, jump_slope=0)),
}
# Paths and dates: one tile, several blocks, and more dates than the points have coordinates.
SIZES = [(1, 3650), (300, 1), (70_001, 2), (9001, 12), (700, 300)]


def both(models, paths, dates, **options):
    times = np.arange(1, dates + 1) / dates
    return [mc.simulate(each, times, paths=paths, seed=7, **options) for each in models]


def without_jumps(paths):
    return paths.spot / 0.9**paths.jumps * np.exp(-0.3 * paths.times)


@pytest.mark.parametrize("sampling", SAMPLINGS)
@pytest.mark.parametrize("name", PAIRS)
@pytest.mark.costly
def test_a_jump_model_is_its_diffusion_times_its_jumps(name, sampling):
    for size in SIZES if name == "Merton" else [(300, 1), (17_000, 2), (300, 60)]:
        diffusion, jumping = both(PAIRS[name], *size, sampling=sampling)
        assert jumping.jumps.any()
        assert_allclose(
            without_jumps(jumping), diffusion.spot, rtol=1e-6 if name == "SVCJ" else 1e-10
        )


@pytest.mark.parametrize("sampling", ["pseudo", "sobol"])
@pytest.mark.parametrize("scheme", ["broadie-kaya", "qe", "euler", "milstein"])
def test_bates_has_hestons_variance_under_every_scheme(scheme, sampling):
    models = mc.Heston(**HESTON), mc.Bates(**HESTON, **JUMPS | {"jump_vol": 0.2})
    diffusion, jumping = both(models, 300, 3, scheme=scheme, sampling=sampling)
    assert np.array_equal(diffusion.variance, jumping.variance)


@pytest.mark.parametrize("sampling", SAMPLINGS)
@pytest.mark.parametrize(
    ("diffusion", "jumping", "scheme"),
    [
        (mc.GBM(**GBM), mc.Merton(**GBM, jump_rate=(1, 0.2), jump_return=0, jump_vol=0.2), "exact"),
        (mc.Dias(**OIL), mc.Marlim(**OIL, jump_rate=1, jump_size=0.3, jump_sd=0.1), "exact"),
        (
            mc.Heston(**HESTON),
            mc.SVCJ(**HESTON, **JUMPS | {"jump_rate": 1}, var_jump_mean=0.05, jump_slope=-0.5),
            "qe",
        ),
    ],
    ids=["Merton", "Marlim", "SVCJ"],
)
def test_until_its_first_jump_a_path_differs_only_by_the_compensation(
    diffusion, jumping, scheme, sampling
):
    diffusion, jumping = both((diffusion, jumping), 9001, 12, sampling=sampling, scheme=scheme)
    ratios = (jumping.spot / diffusion.spot)[jumping.jumps[:, -1] == 0]
    assert 1000 < len(ratios) < 8000
    assert_allclose(ratios, np.broadcast_to(ratios[0], ratios.shape), rtol=1e-10)


@pytest.mark.parametrize("sampling", SAMPLINGS)
def test_a_price_has_the_same_shocks_too(sampling):
    models = mc.GBM(**GBM), mc.Merton(**GBM, jump_rate=3, jump_return=0, jump_vol=1e-12)
    product = mc.Lookback(expiry=1, monitoring="continuous")
    options = {"paths": 9001, "seed": 7, "steps": 12, "sampling": sampling, "reduction": ()}
    diffusion, jumping = (mc.price(product, model, **options).value for model in models)
    assert jumping == pytest.approx(diffusion, rel=1e-9)
