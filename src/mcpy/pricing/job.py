"""One simulation of some products under a model: what is simulated, and on which draws."""

from bisect import bisect_left
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from mccore.payoffs.payoff import OnTwin, Payoff
from mccore.steppers.stepper import Stepper
from mcpy.claims import Claim
from mcpy.dates import Grid
from mcpy.engine.crew import Crew
from mcpy.engine.custom import InPython, PathPayoff, on_steps
from mcpy.engine.plan import Draws, Plan, make_plan
from mcpy.engine.run import run
from mcpy.exercise.ruled import Ruled
from mcpy.grids import Timetable
from mcpy.models import Model
from mcpy.models.model import Floats
from mcpy.options import Method
from mcpy.products import Custom, Lookback, Product
from mcpy.products.product import Setting


class Column(NamedTuple):
    """Something for a run to pay."""

    product: Product
    on_twin: bool = False


class Control(NamedTuple):
    column: Column
    mean: float
    rank: int  # among those that its claim could have had, or among the user's
    slope: float = 0.0  # its coefficient in the pilot run
    scale: float = 1.0  # what turns the mean of a user's control into today's money
    stderr: float = 0.0  # of the mean, if that is itself an estimate
    exact: bool = True  # False if a bias of a user's control would pass to the price


@dataclass(frozen=True)
class Job:
    model: Model
    method: Method
    claims: Sequence[Claim]
    timetable: Timetable
    grid: Grid
    stepper: Stepper
    seed: int
    crew: Crew
    controls: Sequence[Sequence[Control]] = field(default=())  # for each claim, if any has some
    user_controls: Sequence[Control] = ()  # to choose those from, in place of the claims' own

    @property
    def products(self) -> list[Product]:
        """What is simulated for the user: the claims, and then the user's controls."""
        controls = [control.column.product for control in self.user_controls]
        return [*(claim.simulated for claim in self.claims), *controls]

    @property
    def factors(self) -> tuple[int, int, int]:
        """As the stepper's, with the dice that a continuous lookback throws before each step."""
        count, leader, jump_factors = self.stepper.factors(self.method.conditional)
        dice = any(isinstance(each, Lookback) and each._continuous for each in self.products)
        return count + dice, leader + dice, jump_factors

    def _steps_seen(
        self, product: Product, place: Mapping[float, int]
    ) -> tuple[Sequence[int], Floats | None]:
        """The steps that a product's payoff needs, and any Brownian bridges between those.

        In a list, an exact bridge spans the dates of other products, but no knot or dividend.
        """
        model, lengths = self.model, self.grid.lengths
        own = {0, *(place[date] for date in product._dates)}
        if not product._continuous:
            return sorted(own), None
        if not (len(self.claims) > 1 and self.method.exact and model._bridge_is_exact):
            return range(len(lengths) + 1), model._bridge(lengths[: max(own)])
        steps = sorted(own.union(place[date] for date in model._breaks(product._dates[-1])))
        return steps, model._bridge(np.add.reduceat(lengths[: steps[-1]], steps[:-1]))

    def plan(self, draws: Draws, extras: Sequence[Column] = ()) -> Plan:
        """A run that pays each claim, and then the `extras`."""
        model, lengths = self.model, self.grid.lengths
        place = dict(zip(self.timetable.dates, self.grid.places.tolist(), strict=True)) | {0.0: 0}
        columns = [*(Column(claim.simulated) for claim in self.claims), *extras]
        payoffs: list[Payoff | InPython] = []
        for product, on_twin in columns:
            places = [place[date] for date in product._dates]
            steps, bridge = self._steps_seen(product, place)
            own = [bisect_left(steps, each) for each in places]
            payoff: Payoff | InPython
            if isinstance(product, Custom):
                growths = model._growths(product._dates)
                payoff = PathPayoff(product, model, own, len(steps) - 1, self.seed, growths)
            elif isinstance(product, Ruled):
                payoff = product.policy.payoff(own, product.hedged_from)
            else:
                kernel = product._payoff(Setting(own, model._spots, model._signed, bridge))
                payoff = OnTwin(kernel) if on_twin else kernel
            payoffs.append(payoff if len(steps) > len(lengths) else on_steps(payoff, steps))
        return make_plan(self.stepper, payoffs, self.method.conditional, draws)

    def run(self, draws: Draws) -> list["Outcome"]:
        controls = self.controls or [()] * len(self.claims)
        columns = list(dict.fromkeys(control.column for each in controls for control in each))
        count, design = len(self.claims), draws.design
        rows = {column: count + row for row, column in enumerate(columns)}
        tallies = run(self.plan(draws, columns), self.crew)
        with np.errstate(all="ignore"):  # the claim reports an overflow
            means = design.means(tallies[:, 3:]) if design.groups else tallies[:, 3:]
        outcomes = []
        for row, each in enumerate(controls):
            known = np.reshape([control.mean for control in each], (-1, 1))
            misses = means[[rows[control.column] for control in each]] - known
            mean, squares = tallies[row, 1:3].tolist()
            outcomes.append(Outcome(mean, squares, means[row], each, misses))
        return outcomes


class Outcome(NamedTuple):
    """A claim's amounts over a run."""

    mean: float
    squares: float  # of the paths' deviations from it
    means: Floats  # of each unit, if the design has groups
    controls: Sequence[Control]
    misses: Floats  # controls x units: each unit's mean, less the true one
