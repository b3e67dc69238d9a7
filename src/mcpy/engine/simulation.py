"""The one place where a simulation is assembled: time grid, stepper, random streams and payoffs.

Prices, Greeks, exercise policies, risk and `simulate` all run through a `PreparedSimulation`.
"""

from bisect import bisect_left
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import accumulate
from typing import Self, cast

import numpy as np
from numpy.typing import ArrayLike

from mccore.adjoint import AdjointSimulation
from mccore.block import Simulation
from mccore.payoffs.payoff import Blank, OnControlPath, OnSteps, OverNumeraire, Payoff
from mccore.payoffs.recorder import Snapshots
from mccore.program.sweeps import Sweeps
from mccore.random.sampler import Sampler
from mccore.steppers.extra_draws import WithExtraDraws
from mccore.steppers.resumed import Resumed
from mccore.steppers.stepper import Stepper
from mcpy.base import Flags, Floats
from mcpy.base.observables import NUMERAIRE, compounding_factors, row_index
from mcpy.engine.adjoint_blocks import UnitSums
from mcpy.engine.blocks import SLOW_BLOCK, BlockLoop, run_blocks, run_here, trace_blocks
from mcpy.engine.costs import (
    ADJOINT_BLOCKS,
    OPERATION_COST,
    PAYOFF_COST,
    SWEEPS_COST,
    block_paths,
    payoff_work,
    tile_lanes,
)
from mcpy.engine.design import REPLICATED, Design
from mcpy.engine.options import SimulationOptions
from mcpy.engine.python_payoffs import WithPythonPayoffs, on_steps
from mcpy.engine.time_grid import EventDates, choose_grid, visited_payments
from mcpy.market.dates import DATE_ROUNDING, TimeGrid
from mcpy.models import Model
from mcpy.models.capabilities import BrownianBridge
from mcpy.models.model import StepperRequest
from mcpy.parallel.workers import Workers
from mcpy.products.capabilities import ContinuousMonitoring, is_continuous
from mcpy.products.compatibility import has_exact_bridges
from mcpy.products.product import PathProduct, PythonPayoff

KEY_WORDS = 4  # of 32 bits, from which each block's Mersenne Twister is seeded
NO_PATHS = Design(0, 0)  # the design of a simulation that is not yet seeded, and cannot run

# A product to be paid, and whether it is paid on the model's control path.
Column = tuple[PathProduct, bool]
Payoffs = Sequence[Payoff | PythonPayoff]


@dataclass(frozen=True)
class PreparedSimulation:
    """A model on a time grid. `of` makes one, and `seeded` gives it the random streams to run."""

    model: Model
    options: SimulationOptions
    events: EventDates
    grid: TimeGrid
    stepper: Stepper
    warnings: Sequence[str]  # about the grid

    # The random streams. Simulations that share these four have common random numbers.
    design: Design = NO_PATHS
    key: Sequence[int] = ()
    sampler: Sampler | None = None
    block_paths: int = 0

    @classmethod
    def of(
        cls, model: Model, options: SimulationOptions, events: EventDates, paths: int, *,
        real_world: bool = False, grid: TimeGrid | None = None, coupled: int = 0,
    ) -> Self:  # fmt: skip
        """Choose the time grid, unless it is given, and build a stepper for so many `paths`.

        `coupled` is as for `Correlated`.
        """
        grid, warnings = (grid, []) if grid else choose_grid(model, options, events, paths)
        threads = options.workers.threads
        request = StepperRequest(
            options.scheme, grid.lengths, real_world, paths, threads, bool(events.monitoring),
            coupled,
        )  # fmt: skip
        stepper, sides = model._stepper(request), events.sampled_sides
        if sides or events.draws:
            factor = cast(BrownianBridge, model)._factor if sides else np.ones((1, 1))
            stepper = WithExtraDraws(stepper, sides, factor, events.draws)
        return cls(model, options, events, grid, stepper, warnings)

    def on(self, workers: Workers) -> Self:
        return replace(self, options=self.options._replace(workers=workers))

    def resumed(self, history: Floats, repeats: int = 1, dates: range | None = None) -> Self:
        """Return the simulation whose paths replay a `history` as `record` gives it, and go on.

        Each path of the history starts `repeats` consecutive paths. If `dates` picks some of the
        event dates, the simulation runs only from the first of them to the last.
        """
        (lengths, indices), first = self.grid, 0
        if dates:
            indices = indices[dates.start : dates.stop]
            first, lengths = indices[0], lengths[indices[0] : indices[-1]]
        spots, last = self.model._spots, first + len(lengths)
        stepper = Resumed(self.stepper, first, last, spots, np.ascontiguousarray(history), repeats)
        return replace(self, grid=TimeGrid(lengths, indices - first), stepper=stepper)

    @property
    def factors(self) -> tuple[int, int, int]:
        """The draws of a step, as for `Stepper.factors`."""
        return self.stepper.factors(self.options.conditional)

    def rows_to_replay(self, time: float, draws: Sequence[float]) -> int:
        """Return how many rows of the state a history until `time` must hold, given some `draws`.

        The inputs that are still unknown then are the last rows, and each branch draws its own.
        """
        stepper, known = self.stepper, sum(date <= time * (1 + DATE_ROUNDING) for date in draws)
        if stepper.bridge_uniforms or known:
            return stepper.rows - stepper.inputs + known
        return len(self.model._state)

    def seeded(
        self, design: Design, sampling: str, seed: int | Sequence[int], *, common: bool = False,
        shifted: bool = False, proposal: tuple[Floats, Floats, Floats] | None = None,
        lengths: Floats | None = None, in_turn: bool = False,
    ) -> Self:  # fmt: skip
        """Return the simulation with new random streams, whose paths are arranged by `design`.

        `common`, `shifted` and `proposal` are as for `Sampler`. Any `lengths` replace the steps'
        own when the Brownian bridge orders its dimensions. If `in_turn`, the replicates run one
        after another and not in step, as an adjoint run needs.
        """
        lengths = self.grid.lengths if lengths is None else lengths
        key = np.random.SeedSequence(seed).generate_state(KEY_WORDS).tolist()
        point_sets = 1 if design.collapsed else design.groups
        replicates = point_sets if sampling in REPLICATED else design.paths
        factors, leader, jumps = self.factors
        sampler = Sampler(
            sampling, lengths, factors, leader, key, 1 if in_turn else replicates,
            size=design.paths // replicates, common_numbers=common, random_shift=shifted,
            proposal=proposal, jump_factors=jumps, paired=design.collapsed,
            inputs=self.stepper.inputs, from_the_end=self.options.in_book,
        )  # fmt: skip
        size = block_paths(self.model, self.options.scheme, lengths)
        return replace(self, design=design, key=key, sampler=sampler, block_paths=size)

    @property
    def _step_of(self) -> dict[float, int]:
        return dict(zip(self.events.dates, self.grid.indices.tolist(), strict=True)) | {0.0: 0}

    def steps_to(self, dates: Sequence[float]) -> list[int]:
        """Return the step index of each of some event dates."""
        return list(map(self._step_of.__getitem__, dates))

    def seeing(self, events: EventDates) -> Self:
        """Return the simulation with only some of its event dates, and all its steps and draws."""
        grid = self.grid._replace(indices=np.array(self.steps_to(events.dates)))
        return replace(self, events=self.with_draws(events), grid=grid)

    def with_draws(self, events: EventDates) -> EventDates:
        """Return other events, which ask for as many extra draws as this simulation makes."""
        sides, draws = max(events.sampled_sides, self.events.sampled_sides), self.events.draws
        return events._replace(sampled_sides=sides, draws=max(events.draws, draws))

    def for_model(self, model: Model, events: EventDates, grid: TimeGrid | None) -> Self:
        """Return the simulation of a bumped model or of bumped dates, on these random streams."""
        new = self.of(model, self.options, events, self.design.paths, grid=grid)
        return replace(self, model=model, events=events, grid=new.grid, stepper=new.stepper)

    def payoffs(self, columns: Sequence[Column], *, in_list: bool = False) -> Payoffs:
        """Return each product's payoff. `in_list` says that the user has priced several at once."""
        index, numeraire, payoffs = self._step_of, row_index(self.model, NUMERAIRE), []
        for product, on_control_path in columns:
            # A payoff sees only its own steps and counts along them, so a list costs the sum of its
            # products' dates.
            steps = [index[date] for date in product._dates]
            paid = [index[date] for date in visited_payments(product, self.model)]
            seen, bridge = sorted({0, *steps, *paid}), None
            if is_continuous(product):
                monitored = cast(ContinuousMonitoring, product)
                spans = in_list and self.options.exact and has_exact_bridges(monitored, self.model)
                seen, bridge = self._bridges(seen, steps[-1], product._dates[-1], index, spans)
            indices = [bisect_left(seen, step) for step in steps]
            if bridge is None:
                payoff = product._payoff(self.model, indices)
            else:
                payoff = monitored._bridged_payoff(self.model, indices, bridge)
            if isinstance(payoff, Payoff) and paid and not payoff.is_deflated:
                compounding, at = np.zeros(len(seen)), np.searchsorted(seen, paid)
                compounding[at] = compounding_factors(self.model, product._payment_dates)
                payoff = OverNumeraire(payoff, compounding, indices[-1], numeraire)
            if isinstance(payoff, Payoff) and on_control_path:
                payoff = OnControlPath(payoff)
            sees_every_step = len(seen) > len(self.grid.lengths)
            payoffs.append(payoff if sees_every_step else on_steps(payoff, seen))
        return payoffs

    def _bridges(
        self, own: list[int], last: int, until: float, index: Mapping[float, int], spans: bool
    ) -> tuple[list[int], Floats]:
        """Return the steps that continuous monitoring must see, and the bridges between them.

        If `spans`, a bridge may cross the dates of other products, but no knot or dividend.
        """
        model, lengths = cast(BrownianBridge, self.model), self.grid.lengths
        if not spans:
            return list(range(len(lengths) + 1)), model._bridge(lengths[:last])
        seen = sorted({*own, *(index[date] for date in model._breaks(until))})
        return seen, model._bridge(np.add.reduceat(lengths[:last], seen[: seen.index(last)]))

    def block_loop(self, payoffs: Payoffs) -> BlockLoop:
        """Join the stepper, the payoffs and the random streams into what the workers run."""
        rows = zip(accumulate((each.outputs for each in payoffs), initial=0), payoffs, strict=False)
        in_python = {row: each for row, each in rows if not isinstance(each, Payoff)}
        kernels = [x if isinstance(x, Payoff) else OnSteps(Blank(x.outputs), ()) for x in payoffs]
        loop = Simulation(
            self.stepper, kernels, self.options.conditional, self.key, self.design.paths,
            self.block_paths, self.sampler, self.design.groups,
        )  # fmt: skip
        return WithPythonPayoffs(loop, in_python, self.options.seed) if in_python else loop

    def _block_cost(self, payoffs: int) -> float:
        cost = self.model._path_cost(self.options.scheme, self.grid.lengths) + PAYOFF_COST * payoffs
        return (cost + payoff_work(self.events)) * min(self.block_paths, self.design.paths)

    def run(self, payoffs: Payoffs, *, here: bool = False) -> Floats:
        """Return each payoff's count, mean and squared deviations, and then its group sums.

        `here` keeps the run from any executor, as a payoff that writes to memory needs.
        """
        loop, cost = self.block_loop(payoffs), self._block_cost(len(payoffs))
        return (run_here if here else run_blocks)(loop, cost, self.options.workers)

    def trace(self, payoffs: Payoffs) -> tuple[Floats, Floats]:
        """Return every path's amounts (payoffs x paths) and its first normals, for a small run."""
        loop, cost = self.block_loop(payoffs), self._block_cost(len(payoffs))
        amounts, normals = zip(*trace_blocks(loop, cost, self.options.workers), strict=True)
        return np.hstack(amounts), np.hstack(normals)

    def by_block(self, payoffs: Payoffs) -> Iterator[Floats]:
        """Yield every path's outputs, a block at a time."""
        loop, cost = self.block_loop(payoffs), self._block_cost(len(payoffs))
        return (amounts for amounts, _ in trace_blocks(loop, cost, self.options.workers))

    def totals(self, payoffs: Payoffs) -> Floats:
        """Return the first output of every path, and keep no other."""
        return np.concatenate([amounts[0].copy() for amounts in self.by_block(payoffs)])

    def record(self, steps: ArrayLike, rows: int) -> Floats:
        """Return the first `rows` of the state at these steps, as steps x rows x paths."""
        states = np.empty((np.size(steps), rows, self.design.paths))
        self.run([Snapshots(steps, self.model._spots, states)], here=True)
        return states

    def _adjoint_loop(
        self, programs: Sequence[Sweeps], observations: ArrayLike, wanted: Flags, rows: int
    ) -> AdjointSimulation:
        assert self.sampler
        lanes = tile_lanes(rows + self.stepper.steps * self.stepper.recorded)
        return AdjointSimulation(
            self.stepper, programs, observations, wanted, self.options.conditional, self.key,
            self.sampler, self.design.sizes().astype(int).tolist(),
            ADJOINT_BLOCKS * self.block_paths, lanes,
        )  # fmt: skip

    def run_adjoint(
        self, programs: Sequence[Sweeps], observations: ArrayLike, wanted: Flags, rows: int
    ) -> UnitSums:
        """Differentiate programs of up to so many `rows`, as `AdjointSimulation` describes."""
        steps_cost = self.model._path_cost(self.options.scheme, self.grid.lengths)
        cost = steps_cost * (1 + sum(each.by_state for each in programs))
        cost += SWEEPS_COST * OPERATION_COST * sum(each.size for each in programs)
        paths = min(ADJOINT_BLOCKS * self.block_paths, self.design.paths / self.design.units)
        loop = self._adjoint_loop(programs, observations, wanted, rows)
        return UnitSums(loop, cost * paths, self.options.workers)

    def trace_adjoint(self, program: Sweeps, observations: ArrayLike) -> Floats:
        """Return a program's outputs on every path of a small run of one unit."""
        unwanted = np.zeros(self.stepper.slots, bool)
        loop = self._adjoint_loop([program], observations, unwanted, program.size)
        calls = (partial(loop.trace, block) for block in range(loop.blocks))
        is_slow = self._block_cost(1) * ADJOINT_BLOCKS > SLOW_BLOCK
        with self.options.workers.on_threads(calls, few=True, slow=is_slow) as results:
            return np.hstack(list(results))
