"""Share the Greeks between the adjoint and finite differences, and gather their warnings."""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple, Self, cast

from mcpy.base import Estimate, tracked, with_article
from mcpy.bumps.bump import Greek
from mcpy.bumps.edits import Position
from mcpy.bumps.kinks import ImmovableError
from mcpy.bumps.names import Names
from mcpy.estimators.estimator import Estimator
from mcpy.estimators.forward_start import FORMULA
from mcpy.pricing.request import PricingRequest
from mcpy.pricing.run import PricingRun, Results, choose_estimators
from mcpy.products import PathProduct
from mcpy.sensitivities.baseline import Baseline
from mcpy.sensitivities.by_adjoint import Adjoints, Entries, Place, obstacle_to
from mcpy.sensitivities.derivatives import Differentiator
from mcpy.sensitivities.results import Greeks

METHODS = "auto", "adjoint", "difference"
# The rough cost in prices of a difference, of an adjoint run, and of each gamma within that.
RUNS_PER_BUMP, ADJOINT_RUNS, RUNS_PER_GAMMA = 3, 1.5, 1
MOST_REDONE = 64  # entries with poor adjoints, beyond which their differences would take too long
MOST_NAMED = 4  # Greeks, in a warning
ROUGH = (
    "the model's volatility is so rough in the spot that a few rare paths carry much of each "
    "adjoint, whose error bars are then often too narrow. Noisy quotes get a smoother fit if "
    "they have `bid_vol` and `ask_vol`, and a leverage is smoother at a lower `sigma`."
)


class Wanted(NamedTuple):
    """The Greeks of one product."""

    start: Position
    greeks: list[Greek]
    optional: set[str]  # the names that only "all" has asked for
    left_out: set[str]  # those of them that have proved not to move

    @classmethod
    def of(cls, known: Names, names: Sequence[object]) -> Self:
        asked, found = {each for each in names if isinstance(each, str)}, dict[str, Greek]()
        for name in known.expanded(names):
            greek = known.find(name)
            found[greek.name] = greek
        return cls(known.start, list(found.values()), found.keys() - asked, set())

    def filled(self, estimates: Iterator[Estimate]) -> Greeks:
        found, kept = Greeks(), [each for each in self.greeks if each.name not in self.left_out]
        for greek in kept:
            own = [next(estimates) for _ in greek.entries]
            found[greek.name] = own[0] if greek.labels is None else own
        found._labels = {each.name: each.labels for each in kept if each.labels is not None}
        return found


def runs_needed(request: PricingRequest, wanted: Sequence[Wanted], method: str) -> float:
    """Return roughly the cost of the Greeks, in prices of the whole list."""
    costs = []
    for index, own in enumerate(wanted):
        has_adjoint = method != "difference" and not obstacle_to(request, index)
        rough = {x.key for each in own.greeks for x in each.bumps if not (has_adjoint and x.smooth)}
        gammas = sum(len(each.bumps) for each in own.greeks if each.order == 2)
        adjoint_runs = ADJOINT_RUNS + RUNS_PER_GAMMA * gammas if has_adjoint else 0
        costs.append(adjoint_runs + RUNS_PER_BUMP * (len(rough) + gammas * (not has_adjoint)))
    return 1 + max(costs, default=0) * math.sqrt(len(costs))


def estimate_greeks(
    wanted: Sequence[Wanted], method: str, by_default: bool, tol: float | None,
    request: PricingRequest, paths: int,
) -> Results:  # fmt: skip
    """Return each entry of each Greek of each product in turn, but for any that is left out."""
    estimation = _GreekEstimation(wanted, request, paths)
    if method != "difference":
        estimation.by_adjoint(tol, is_forced=method == "adjoint")
    estimation.by_differences(is_frugal=method == "auto")
    kept = [x for x in estimation.entries if estimation.greek(x).name not in wanted[x[0]].left_out]
    # In a book, a trade that seldom pays has too small Greeks to call for a warning.
    doubtful = (
        x
        for x in estimation.price_baselines
        if x.estimator.heavy_tailed or not request.options.in_book
    )
    warnings = [*estimation.warnings, *(each.warning for each in doubtful if each.warning)]
    warnings += estimation.noise_warnings(kept) if by_default else []
    return Results([estimation.found[place] for place in kept], list(dict.fromkeys(warnings)))


class _GreekEstimation:
    def __init__(self, wanted: Sequence[Wanted], request: PricingRequest, paths: int) -> None:
        self.wanted, self.request, self.paths = wanted, request, paths
        self.entries: Entries = {
            (index, number, at): bumps
            for index, own in enumerate(wanted)
            for number, greek in enumerate(own.greeks)
            for at, bumps in enumerate(greek.entries)
        }
        self.found, self.warnings = dict[Place, Estimate](), list[str]()
        self.baselines: dict[int, Baseline] = {}

    @cached_property
    def estimators(self) -> list[Estimator]:
        return choose_estimators(self.request, self.paths)

    @property
    def price_baselines(self) -> list[Baseline]:
        return [self.baselines[index] for index in sorted(self.baselines)]

    def greek(self, place: Place) -> Greek:
        return self.wanted[place[0]].greeks[place[1]]

    def _is_unused(self, place: Place) -> bool:
        kept = self.request.kept
        return kept is not None and any(x.asset not in (None, *kept) for x in self.entries[place])

    def _fill_unused(self, run: PricingRun) -> None:
        for place in filter(self._is_unused, self.entries):
            words = "of an asset that is not used"
            self.found[place] = run.estimate(run.estimators[place[0]], 0.0, 0.0, 0, words)

    def _refuse(self, obstacles: Mapping[Place, str]) -> None:
        for place, why in obstacles.items():
            product = type(self.wanted[place[0]].start.product)
            raise ValueError(
                f"method must be 'auto' or 'difference' for {self.greek(place).name!r} of "
                f"{with_article(product)}, got 'adjoint': {why}"
            )

    def by_adjoint(self, tol: float | None, *, is_forced: bool) -> None:
        request, refuse = self.request, self._refuse if is_forced else lambda _: None
        reasons = [obstacle_to(request, index) for index in range(len(self.wanted))]
        refuse({place: reasons[place[0]] for place in self.entries if reasons[place[0]]})
        if all(reasons):
            return
        # The formula estimator has no reverse pass, and its differences have the smaller error.
        estimators = list(self.estimators)
        for index, each in enumerate(estimators):
            if each.route == FORMULA and is_forced:
                product, conditional = cast(PathProduct, each.product), each.conditional
                estimators[index] = Estimator.of(product, each.model, conditional, self.paths)
            reasons[index] += FORMULA * (estimators[index].route == FORMULA)
        entries = {
            place: bumps for place, bumps in self.entries.items()
            if not (reasons[place[0]] or self._is_unused(place))
        }  # fmt: skip
        if not entries:
            return
        starts = [each.start for each in self.wanted]
        essential = {place for place in entries if is_forced or self.greek(place).is_by_quote}
        adjoints = Adjoints(request, estimators, self.paths, starts, entries, essential)
        refuse(adjoints.obstacles)
        self.found |= adjoints.run(tol)
        refuse(adjoints.obstacles)
        poor = [place for place in adjoints.poor if place not in essential]
        for place in poor if len(poor) <= MOST_REDONE else ():
            del self.found[place]
        erratic = [self.greek(x).name for x in adjoints.erratic]
        if erratic and is_forced and not adjoints.is_rough:
            self.warnings.append(
                f"a few paths carry much of the adjoint of {erratic[0]!r}, so its error bar is "
                "only rough. Try method='difference'."
            )
        self._fill_unused(adjoints.whole)
        self.warnings += adjoints.whole.warnings + [ROUGH] * bool(adjoints.is_rough and self.found)
        self.baselines |= adjoints.baselines

    def by_differences(self, *, is_frugal: bool) -> None:
        if self.entries and len(self.found) == len(self.entries):
            return
        run = PricingRun.prepare(self.request, self.estimators, self.paths, common=True)
        self._fill_unused(run)
        self.warnings += run.warnings
        places, runs = [x for x in self.entries if x not in self.found], None
        for place in tracked(places, "Greeks", len(places)):
            own, greek = self.wanted[place[0]], self.greek(place)
            if runs is None or runs.start is not own.start:
                runs = Differentiator(run.of_one(place[0]), own.start, is_frugal=is_frugal)
                self.baselines[place[0]] = runs.baseline
            try:
                self.found[place] = runs.derivative(greek, self.entries[place])
            except ImmovableError as error:
                if greek.name not in own.optional:
                    raise
                own.left_out.add(greek.name)
                self.warnings.append(
                    f"'all' leaves out {greek.name!r}, which cannot move: {error.why}"
                )
            self.warnings += runs.warnings
            runs.warnings.clear()

    def noise_warnings(self, places: Sequence[Place]) -> list[str]:
        noisy = {
            self.greek(place).name: (needed, self.found[place])
            for place in places
            if (baseline := self.baselines.get(place[0]))
            and (needed := baseline.paths_needed(self.entries[place], self.found[place]))
        }
        if not (named := list(noisy.items())[:MOST_NAMED]):
            return []
        found = ", ".join(f"{name} {estimate}" for name, (_, estimate) in named)
        found += f" and {len(noisy) - len(named)} more" * (len(noisy) > len(named))
        needs = ", ".join(f"{needed:.0e} for {name}" for name, (needed, _) in named)
        return [
            f"the default of {named[0][1][1].paths:,} paths leaves mostly noise in {found}. Ask "
            f"for fewer Greeks in `which`, or for more `paths`: about {needs}."
        ]
