from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mcpy as mc
from cases import ZOO
from mcpy.fitting.model_smiles import JUMP_SLACK, Smiles, kernel_fields
from mcpy.fitting.smile_search import FIELDS

STRIKES, TIMES = np.tile([70.0, 100, 125], 2), np.repeat([0.3, 2], 3)
MERTON = mc.Merton(spot=100, vol=0.15, jump_rate=0.8, jump_return=-0.15, jump_vol=0.2)


def time_values(model):
    options = [
        mc.European(strike=strike, expiry=time, kind="call" if strike > 100 else "put")
        for strike, time in zip(STRIKES, TIMES, strict=True)
    ]
    return mc.analytic.price(options, model) / np.sqrt(100 * STRIKES)


@pytest.mark.parametrize("model", [ZOO["Heston"], ZOO["Bates"], ZOO["SVCJ"], MERTON], ids=type)
def test_values_and_their_changes_are_those_of_the_adaptive_integral(model):
    """The models are priced together, and the first needs the more nodes."""
    model, bump = replace(model, spot=100, rate=0, div=0), 1e-6
    names = FIELDS[type(model)]
    models = [replace(model, **{names[0]: 0.2 * getattr(model, names[0])}), model]
    rows = [[x, *(replace(x, **{k: getattr(x, k) + bump}) for k in names)] for x in models]
    smiles = Smiles(TIMES, np.log(100 / STRIKES), np.full(6, 0.2), JUMP_SLACK)
    ours = smiles.time_values(np.array([[kernel_fields(vars(x)) for x in row] for row in rows]))
    truth = np.array([[time_values(each) for each in row] for row in rows])
    assert_allclose(ours[:, 0], truth[:, 0], atol=1e-9)
    assert_allclose(ours[:, 1:] / bump, (truth[:, 1:] - truth[:, :1]) / bump, atol=1e-4)
