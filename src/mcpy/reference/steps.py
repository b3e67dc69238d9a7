"""The registry of each model's `walk`, which simulates its paths."""

from functools import singledispatch

from mcpy import models
from mcpy.base import Floats
from mcpy.models import Model
from mcpy.reference import local_vol, lognormal, process, reversion, volatility
from mcpy.reference.batch import Batch, Walk


@singledispatch
def walk(model: Model, batch: Batch, lengths: Floats, scheme: str) -> Walk:
    """Move the batch under the risk-neutral measure, a step at a time."""
    raise ValueError(f"the reference cannot simulate {model}: no `walk` is registered for it")


walk.register(models.GBM, lognormal.gbm)
walk.register(models.MultiGBM, lognormal.multi_gbm)
walk.register(models.Merton, lognormal.merton)
walk.register(models.Empirical, lognormal.empirical)
walk.register(models.Heston, volatility.heston)
walk.register(models.Bates, volatility.bates)
walk.register(models.SVCJ, volatility.svcj)
walk.register(models.HullWhiteSV, volatility.hull_white)
walk.register(models.LocalVol, local_vol.local_vol)
walk.register(models.StochasticLocalVol, local_vol.stochastic_local_vol)
walk.register(models.OU, reversion.ou)
walk.register(models.Dias, reversion.dias)
walk.register(models.Schwartz, reversion.schwartz)
walk.register(models.Marlim, reversion.marlim)
walk.register(models.SchwartzSmith, reversion.schwartz_smith)
walk.register(models.Process, process.process)
