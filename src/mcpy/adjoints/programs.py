"""The program whose adjoints give a product's Greeks, and the numbers that it reads."""

from collections.abc import Callable
from typing import NamedTuple, cast

import numpy as np

from mccore.adjoint import Reading
from mccore.program.graph import Op, assemble, reachable
from mccore.program.sweeps import Sweeps
from mcpy.adjoints.obstacles import NoAdjointError
from mcpy.adjoints.ramps import Ramps, choose_ramps
from mcpy.adjoints.repeats import enter_nonlinearly, share_a_level
from mcpy.adjoints.unrolling import Unrolled
from mcpy.adjoints.windows import Windows
from mcpy.base import Flags, Floats, Indices
from mcpy.engine.design import Design
from mcpy.engine.simulation import PreparedSimulation
from mcpy.estimators.estimator import Estimator
from mcpy.models.capabilities import BrownianBridge, asset_variances, period_of
from mcpy.products.inputs import numbers_for
from mcpy.products.symbolic import HasTerms
from mcpy.tracing.analysis import Analysis
from mcpy.tracing.graph import ABSENT, Graph
from mcpy.tracing.lowering import Code

PILOT_SEED = 0, 3  # fixed, so that the ramps do not depend on the user's seed
PILOT_VALUES, PILOT_PATHS = 2**19, (256, 4096)  # over all the comparisons, within these paths
# A conditional formula is as good as a jump if its variance is under this share of the price's on
# more than this share of the paths.
LEAST_CONDITIONAL_SHARE, MOST_SHARP_PATHS = 2e-4, 0.01
# A feature under so many standard deviations wide is as good as a jump. So many nodes are checked.
NARROWEST_FEATURE, MOST_CHECKED = 5e-3, 256
# A bridge is still if it has under this share of the usual variance. At most this share of the
# bridges may be still, and so many are checked.
STILL_VARIANCE, MOST_STILL, CHECKED_BRIDGES = 2e-3, 0.05, 32
ONE_STD_DEV = 0.16, 0.84  # the probabilities of a normal variable at -1 and 1

_STATE, _LESS, _LESS_EQUAL, _EQUAL = int(Op.STATE), int(Op.LESS), int(Op.LESS_EQUAL), int(Op.EQUAL)


class Terms(NamedTuple):
    """What the numbers of a program depend on."""

    product: HasTerms
    estimator: Estimator
    lengths: Floats
    moved: Callable[[float], float] = float  # turns a date of the program into one of this product
    quantity: float = 1.0


class AdjointProgram:
    """A product's discounted amount, with a ramp for each comparison.

    Its numbers are those of `numbers`, and then those of the `ramps`.
    """

    def __init__(self, terms: Terms, simulation: PreparedSimulation) -> None:
        product, model = terms.product, simulation.model
        compilation = product._symbolic_compilation(model, simulation.options.conditional)
        self.maturity, program = compilation.trace.maturity, compilation.program
        numbers = numbers_for(program.graph, model, product._symbolic_fields, self.maturity, float)
        analysis = Analysis(program, numbers, len(model._spots), model._signed)
        if analysis.has_hidden_jumps:
            raise NoAdjointError("the payoff jumps where it makes no comparison")
        slots = program.nodes[analysis.using(Op.NUMBER), 4].tolist()
        keys = {slot: key for key, slot in program.graph.slots.items() if type(key) is tuple}
        self.inputs = {cast(tuple[object], keys[slot])[0] for slot in slots if slot in keys}
        self.is_monitored = compilation.monitored_assets > 0

        unrolled = Unrolled(compilation, analysis, simulation)
        self.graph, observations = unrolled.graph, list(unrolled.observer.observations)
        self.observations = np.array(observations, np.intc).reshape(-1, 3)
        bridges = [
            (slot, *key[1:]) for key, slot in self.graph.slots.items()
            if type(key) is tuple and key[0] == "bridge"
        ]  # fmt: skip
        self.bridge_slots, *self.bridge_places = np.array(bridges, np.intp).reshape(-1, 4).T
        self.size = len(self.graph.numbers)

        graph = self.graph.extended()
        graph.add((int(Op.OUTPUT), unrolled.output, ABSENT, ABSENT, 0, len(terms.lengths)))
        nodes, dates = graph.arrays(range(len(terms.lengths) + 1))
        self.ramps: Ramps | None = None
        if not simulation.options.conditional:
            widths = analysis.narrowest_features().items()
            own = {unrolled.new[node]: x for node, x in widths if node in unrolled.new}
            self._check_steepness(own, terms, simulation)
        elif terms.estimator.simulated._is_discontinuous:
            self._check_conditional_variance(terms, simulation)
        if unrolled.windows:
            self._check_bridges(unrolled.windows, terms, simulation)
        is_random, is_continuous = self._kinds_of_node(simulation)
        is_comparison = np.isin(nodes[:, 0], [_LESS, _LESS_EQUAL])
        is_reached = reachable(nodes, [unrolled.output])
        is_comparison &= is_reached & np.append(is_random, False)
        if (compared := np.flatnonzero(is_comparison)).size:
            if period_of(model):
                raise NoAdjointError("the payoff jumps, and the model's returns are discrete")
            compared = compared[np.argsort(dates[compared], kind="stable")]
            is_discrete = ~(is_continuous[nodes[compared, 1]] | is_continuous[nodes[compared, 2]])
            gaps = self._gaps(compared.tolist(), terms, simulation)
            is_repeated = enter_nonlinearly(nodes, is_reached, compared) | share_a_level(gaps)
            is_needed, self.ramps = choose_ramps(
                gaps, nodes[compared, 0] == _LESS, is_discrete, is_repeated, dates[compared],
                simulation.design.paths,
            )  # fmt: skip
            nodes[compared[is_needed], 0] = Op.RAMP
            nodes[compared[is_needed], 4] = self.size + 2 * np.arange(is_needed.sum())
        self.code = assemble(nodes, dates)[0]

    def numbers(self, terms: Terms) -> Floats:
        """Return the program's numbers under these terms, without those of the ramps."""
        product, estimator, lengths, moved, quantity = terms
        model, slots = estimator.model, self.graph.slots
        numbers = numbers_for(self.graph, model, product._symbolic_fields, self.maturity, moved)
        numbers[slots["scale",]] = quantity * model._discount(moved(self.maturity))
        numbers[slots["offset",]] = estimator.offset
        if self.bridge_slots.size:
            known = cast(BrownianBridge, model)._bridge(lengths).reshape(len(lengths), -1, 2)
            numbers[self.bridge_slots] = known[tuple(self.bridge_places)]
        return numbers

    def _kinds_of_node(self, simulation: PreparedSimulation) -> tuple[Flags, Flags]:
        """Return whether each node is random, and whether it moves continuously with the draws."""
        counts = [at for at, row in enumerate(simulation.model._state) if row.is_count]
        is_count = np.isin(self.observations[:, 2], counts).tolist()
        kinds = [0] * (len(self.graph.nodes) + 1)  # 0 for a number, 1 if discrete, and otherwise 2
        for at, (op, a, b, c, k, _) in enumerate(self.graph.nodes):
            kind = 2 - is_count[k] if op == _STATE else max(kinds[a], kinds[b], kinds[c])
            kinds[at] = min(kind, 1) if _LESS <= op <= _EQUAL else kind
        found = np.array(kinds[:-1])
        return found > 0, found > 1

    def _gaps(self, comparisons: list[int], terms: Terms, simulation: PreparedSimulation) -> Floats:
        graph = self.graph.extended()
        pairs = [graph.nodes[each] for each in comparisons]
        gaps = [graph.add((int(Op.SUBTRACT), b, a, ABSENT, 0, date)) for _, a, b, *_, date in pairs]
        return self._sampled(graph, gaps, terms, simulation)

    def _sampled(
        self, graph: Graph, outputs: list[int], terms: Terms, simulation: PreparedSimulation,
        most: int = PILOT_PATHS[1],
    ) -> Floats:  # fmt: skip
        """Return the values of some nodes on the paths of a pilot run."""
        for k, node in enumerate(outputs):
            graph.add((int(Op.OUTPUT), node, ABSENT, ABSENT, k, graph.nodes[node][5]))
        code = assemble(*graph.arrays(range(len(terms.lengths) + 1)))[0]
        order = np.argsort(self.observations[:, 0], kind="stable")
        code = renumbered(code, np.argsort(order))
        paths = int(np.clip(PILOT_VALUES // len(outputs), PILOT_PATHS[0], most))
        pilot = simulation.seeded(Design(paths, 1), "pseudo", PILOT_SEED, in_turn=True)
        program = Sweeps(code, self.numbers(terms), np.zeros(self.size), False)
        return pilot.trace_adjoint(program, self.observations[order])

    def _check_steepness(
        self, widths: dict[int, float], terms: Terms, simulation: PreparedSimulation
    ) -> None:
        """Refuse a feature of the payoff that too few paths would land on, given its node."""
        if nodes := list(widths)[:: len(widths) // MOST_CHECKED + 1]:
            values = self._sampled(self.graph.extended(), nodes, terms, simulation, PILOT_PATHS[0])
            bounded = np.nan_to_num(values).clip(-1e100, 1e100)
            low, high = np.quantile(bounded, ONE_STD_DEV, axis=1)
            if (NARROWEST_FEATURE * (high - low) / 2 > [widths[each] for each in nodes]).any():
                raise NoAdjointError("the payoff all but jumps, between two levels that are close")

    def _check_bridges(
        self, windows: Windows, terms: Terms, simulation: PreparedSimulation
    ) -> None:
        """Refuse barriers that a price often crosses by its drift or its jumps alone."""
        model, horizon = simulation.model, terms.estimator.horizon
        if not (keys := list(windows.crossed)[:: len(windows.crossed) // CHECKED_BRIDGES + 1]):
            return
        nodes, (steps, assets) = [windows.bridges[x].variance.node for x in keys], np.array(keys).T
        found = self._sampled(self.graph.extended(), nodes, terms, simulation, PILOT_PATHS[0])
        usual = (
            np.array(asset_variances(model, horizon))[assets] * terms.lengths[steps - 1] / horizon
        )
        if np.mean(found < STILL_VARIANCE * usual[:, None]) > MOST_STILL:
            raise NoAdjointError("the price is often too still for a bridge to smooth a barrier")

    def _check_conditional_variance(self, terms: Terms, simulation: PreparedSimulation) -> None:
        is_variance = self.observations[:, 1] == Reading.CONDITIONAL_VARIANCE
        nodes = [
            at for at, x in enumerate(self.graph.nodes) if x[0] == _STATE and is_variance[x[4]]
        ]
        variances = self._sampled(self.graph.extended(), nodes, terms, simulation)
        whole = simulation.model._total_variance(terms.estimator.horizon)
        if np.quantile(variances, MOST_SHARP_PATHS) < LEAST_CONDITIONAL_SHARE * whole:
            raise NoAdjointError(
                "the conditional estimator leaves a jump in the payoff, as some paths have almost "
                "no conditional variance"
            )


def renumbered(code: Code, places: Indices) -> Code:
    """Return a copy of the code, in which each observation k is read from its new place."""
    result = code.copy()
    is_read = code[:, 0] == _STATE
    result[is_read, 4] = places[code[is_read, 4]]
    return result
