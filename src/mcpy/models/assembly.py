"""Assemble a market's assets and short rate into one state, one set of shocks and one stepper."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mccore.steppers.joint import Joint
from mccore.steppers.stepper import Stepper
from mcpy.base import Floats, Row
from mcpy.market.curves import Curve
from mcpy.models.capabilities import Driven
from mcpy.models.drivers import LARGEST_RHO, Driver, Shocks, brownian_correlations
from mcpy.models.equity import Equity, dividends_of
from mcpy.models.model import EXACT_SCHEMES, Model, StepperRequest
from mcpy.models.short_rate import HullWhiteRate

MIXING_COST = 0.05  # nanoseconds a path and step, for each pair of drivers
RATE_COST = 16  # nanoseconds a path and step


class Member(NamedTuple):
    """One asset, with all that ties it to the rest of its market."""

    name: str
    model: Model
    is_foreign: bool
    quanto_drift: float  # of its Brownian motion, which is -corr x fx_vol
    rate_corr: float
    is_tied: bool  # is it correlated with anything?

    @property
    def is_linear(self) -> bool:
        """Is it linear in its drivers, so that its covariances with other factors are known?"""
        return isinstance(self.model, Driven) and self.model._is_linear_in_drivers

    @property
    def needs_steps(self) -> bool:
        return "exact" not in self.model._schemes or (self.is_tied and not self.is_linear)

    @property
    def inexact_schemes(self) -> list[str]:
        return [scheme for scheme in self.model._schemes if scheme not in EXACT_SCHEMES]

    def drivers(self, scheme: str) -> tuple[Driver, ...]:
        return self.model._drivers(scheme) if isinstance(self.model, Driven) else ()


@dataclass(frozen=True, eq=False)
class Assembly:
    members: Sequence[Member]
    corr: Floats
    rate: float | Curve
    short_rate: HullWhiteRate | None

    @cached_property
    def earners(self) -> tuple[bool, ...]:
        """Does each asset grow at the random rate? Only a domestic share does."""
        is_random = self.short_rate is not None
        return tuple(
            is_random and isinstance(x.model, Equity) and not x.is_foreign for x in self.members
        )

    @cached_property
    def _layout(self) -> tuple[tuple[Row, ...], list[list[int]]]:
        """The whole state, and the indices in it of each asset's rows and then of the rate's.

        The prices come first. The other Markov rows follow, then those that are carried, and then
        the rest.
        """
        parts = [
            [each.model._state[0]]
            + [row._replace(name=f"{each.name}.{row.name}") for row in each.model._state[1:]]
            for each in self.members
        ]
        parts += [list(self.short_rate._rows(self.rate))] if self.short_rate else []
        assets = len(self.members)
        rows = [(part, at, row) for part, own in enumerate(parts) for at, row in enumerate(own)]
        rows.sort(
            key=lambda x: (x[1] > 0 or x[0] == assets, not x[2].is_markov, not x[2].is_carried)
        )
        places = {(part, at): place for place, (part, at, _) in enumerate(rows)}
        by_part = [[places[part, at] for at in range(len(own))] for part, own in enumerate(parts)]
        return tuple(row for *_, row in rows), by_part

    @property
    def state(self) -> tuple[Row, ...]:
        return self._layout[0]

    @property
    def places(self) -> list[list[int]]:
        return self._layout[1]

    @cached_property
    def needs_steps(self) -> bool:
        return any(each.needs_steps for each in self.members)

    @cached_property
    def schemes(self) -> Mapping[str, float]:
        """The market's schemes, the default first, with the cost of a step."""
        if self.needs_steps:
            found = [x for each in self.members if each.needs_steps for x in each.inexact_schemes]
        else:
            found = [scheme for each in self.members for scheme in each.model._schemes]
        ordered = sorted(dict.fromkeys(found), key=lambda x: (x != "exact", x != "qe"))
        return {scheme: self.path_cost(scheme, np.ones(1)) for scheme in ordered}

    def schemes_under(self, scheme: str) -> list[str]:
        """Return each asset's scheme. Where some need steps, all the others stay exact."""

        def own(member: Member) -> str:
            if not member.needs_steps and (self.needs_steps or scheme not in member.model._schemes):
                return "exact"
            return scheme if scheme in member.model._schemes else member.inexact_schemes[0]

        return list(map(own, self.members))

    def path_cost(self, scheme: str, lengths: Floats) -> float:
        pairs = list(zip(self.members, self.schemes_under(scheme), strict=True))
        drivers = sum(len(each.drivers(own)) for each, own in pairs)
        shared = MIXING_COST * drivers * (drivers - 1) + RATE_COST * bool(self.short_rate)
        return sum(x.model._path_cost(own, lengths) for x, own in pairs) + shared * len(lengths)

    def shocks(self, groups: Sequence[Sequence[Driver]]) -> tuple[Shocks, Floats]:
        """Return the shocks of each asset's drivers and then of the rate's, and their drifts."""
        drivers = [driver for each in groups for driver in each]
        outside = np.array([driver.outside for driver in drivers])
        owners = [x for x, each in zip(self.members, groups, strict=True) for _ in each]
        corr = brownian_correlations(groups, self.corr)
        drifts = outside * [each.quanto_drift for each in owners]
        if not self.short_rate:
            return Shocks(drivers, corr), drifts
        corr, with_rate = np.pad(corr, (0, 2), constant_values=1), [x.rate_corr for x in owners]
        corr[-2:, :-2] = outside * with_rate
        corr[:-2, -2:] = corr[-2:, :-2].T
        return Shocks([*drivers, *self.short_rate._drivers], corr), np.append(drifts, [0, 0])

    def groups_under(self, scheme: str) -> list[tuple[Driver, ...]]:
        pairs = zip(self.members, self.schemes_under(scheme), strict=True)
        return [each.drivers(own) for each, own in pairs]

    def stepper(self, request: StepperRequest) -> Stepper:
        schemes, groups = self.schemes_under(request.scheme), self.groups_under(request.scheme)
        parts = [
            (_part(member, request._replace(scheme=scheme)), places, len(drivers), earns)
            for member, scheme, places, drivers, earns in zip(
                self.members, schemes, self.places, groups, self.earners, strict=False
            )
        ]
        # The rate must step first. But the assets take the first normals, which Sobol's points
        # spread best.
        order, numeraire = list(range(sum(map(len, groups)))), 0
        if self.short_rate:
            rate = self.short_rate._stepper(request.lengths, self.rate)
            parts.insert(0, (rate, self.places[-1], 2, False))
            order, numeraire = [len(order), len(order) + 1, *order], self.places[-1][0]
        spots = [each.model._spots[0] for each in self.members]
        pays = any(dividends_of(each.model) for each in self.members)
        joint = Joint(parts, spots, numeraire, pays)
        if not order:
            return joint
        shocks, drifts = self.shocks(groups)
        return shocks.correlated(joint, request, order, None if request.real_world else drifts)


def _part(member: Member, request: StepperRequest) -> Stepper:
    model = member.model
    # A quanto's drift enters through the part of the price that is independent of its variance.
    if member.quanto_drift and abs(rho := getattr(model, "rho", 0)) > LARGEST_RHO:
        model = model._replaced("rho", np.sign(rho) * LARGEST_RHO)
    return model._driven_stepper(request) if isinstance(model, Driven) else model._stepper(request)
