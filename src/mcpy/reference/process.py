"""The user's own step, called on arrays of paths. No program is involved."""

from functools import partial

import numpy as np

from mcpy.base import Floats
from mcpy.models import Process
from mcpy.models.process import BRIDGE_VARIANCE
from mcpy.reference.batch import Batch, Walk
from mcpy.tracing.errors import at_the_users_line
from mcpy.tracing.plain import Plain, plain
from mcpy.tracing.steps import step_variances


def process(model: Process, batch: Batch, lengths: Floats, scheme: str) -> Walk:
    state = vars(batch)

    def stepped(time: float, dt: float, z: Floats) -> dict[str, Floats]:
        rows = {name: Plain(state[name]) for name in model.start}
        params = {name: plain(value) for name, value in model.params.items()}
        with at_the_users_line(), np.errstate(all="ignore"):
            found = model.step(rows, Plain(time), Plain(dt), Plain(z), **params)
        return {name: plain(found[name]).data.ravel() + np.zeros(batch.size) for name in found}

    def spot_after(time: float, dt: float, shocks: Floats) -> Floats:
        return stepped(time, dt, shocks[:, None])["spot"]

    for time, dt in zip(np.cumsum(lengths) - lengths, lengths, strict=True):
        if batch.is_monitored:
            variances = step_variances(partial(spot_after, time, dt), model.normals)
            state[BRIDGE_VARIANCE] = state[BRIDGE_VARIANCE] + variances[model._signed]
        rows = stepped(time, dt, np.array([batch.normals() for _ in range(model.normals)]))
        for name in (name for name, values in rows.items() if not np.isfinite(values).all()):
            raise ValueError(f"step must keep {name!r} finite, got NaN or infinity on some paths")
        state.update(rows)
        yield
