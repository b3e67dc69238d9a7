"""Choose the control variates and the importance sampling by small pilot runs.

Their random numbers are apart from the main run's, so they bias nothing. They are also the same for
every seed, so that the method is too.
"""

import itertools
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from mcpy.base.arrays import Floats
from mcpy.engine.design import Design
from mcpy.engine.simulation import Column, PreparedSimulation
from mcpy.estimators import controls, importance, tails
from mcpy.estimators.error_bars import FEW
from mcpy.estimators.estimator import Control, Estimator
from mcpy.estimators.proposals import PilotSample, Proposal
from mcpy.models.capabilities import GaussianDraws
from mcpy.models.equity import Equity
from mcpy.products.capabilities import FollowsPolicy, UserFunction
from mcpy.products.product import PathProduct

PILOT_SEED = 0, 1  # and then the pilot run's number
PILOT_SHARE = 8  # main paths for each of the pilot run's, within the limits below
PILOT_PATHS, USER_PILOT_PATHS = (512, 4096), (2048, 2**14)  # the least and the most
WORTH_AN_INTEGRAL = 2**14  # paths for each product, beside which a Fourier price takes little time
LONGEST_CONTROLLED = 500  # products in a list, beyond which vetting their controls would take long
# The furthest shift, in standard deviations. Inverted counts and gammas lose their digits in tails
# beyond about 7.
REACH, GAUSSIAN_REACH = 5, 25
WORTH_A_SHIFT = 0.5  # the most of the second moment that unasked importance sampling may leave
FURTHEST_CONTROLLED = 1.5  # a shift beyond which weighted controls have too wild a tail
LUCKY_PATHS = 2  # that may pay in the pilot run by luck, and so promise nothing of the main run


def run_pilot(
    simulation: PreparedSimulation, estimators: Sequence[Estimator], given: Sequence[Control],
    paths: int, *, integrals: bool,
) -> tuple[Sequence[Estimator], Proposal | None]:  # fmt: skip
    """Return the estimators with their controls, and any proposal for importance sampling.

    `given` are the user's controls, which replace the products' own. A control's mean may come from
    a Fourier integral only if `integrals` is set.
    """
    model, options = simulation.model, simulation.options
    products = [each.simulated for each in estimators]
    tuned = all(isinstance(each, FollowsPolicy) and each._reduces_own_variance for each in products)
    if tuned and not (options.importance or given):
        return estimators, None
    unknown = any(
        isinstance(each, UserFunction) for each in (*products, *(c.product for c in given))
    )
    random = simulation.grid.lengths.size > 0 and not all(each.is_certain for each in estimators)
    # A list's products share their paths, and a user's function may not expect any so far out.
    alone = len(products) == 1 and not (unknown or tuned)
    may_shift = options.importance or (options.importance is None and alone)
    forced = bool(options.control or given)
    # One replicate asks for the plain stratified estimator.
    optional = options.control is None and options.replicates != 1
    controlled = forced or (optional and len(products) <= LONGEST_CONTROLLED)
    if not random or not (may_shift or unknown or controlled):
        return estimators, None

    worthwhile = isinstance(model, Equity) and paths >= WORTH_AN_INTEGRAL * len(products)
    integrals = integrals and (forced or worthwhile)
    offers = [
        given or (controls.candidates(each, integrals=integrals) if controlled else [])
        for each in estimators
    ]
    guide = (*products[0]._controls(model), products[0])[0], False
    least, most = USER_PILOT_PATHS if unknown or given else PILOT_PATHS
    size = min(max(paths if unknown else paths // PILOT_SHARE, least), most)
    pilot = _Pilot(
        simulation, products, [guide, *(c.column for each in offers for c in each)], size
    )

    proposal, amounts = None, pilot.first.amounts
    rare = may_shift and importance.paying_share(amounts[0]) < controls.RARE
    if (options.importance or rare) and simulation.factors[0]:
        far = isinstance(model, GaussianDraws) and not unknown
        choice = pilot.choose_proposal(guide, GAUSSIAN_REACH if far else REACH)
        if choice and (options.importance or choice.gain < WORTH_A_SHIFT):
            proposal = choice.proposal
            estimators = [replace(each, carriers=choice.carriers) for each in estimators]
    if proposal and not given and (not forced or proposal.distance > FURTHEST_CONTROLLED):
        offers = [[] for _ in estimators]
    if proposal and (any(offers) or unknown):
        last = pilot.run(proposal)
        with np.errstate(all="ignore"):  # the error bar reports an overflow
            amounts = last.amounts * np.exp(-proposal.log_ratio(last.scores))

    if given:
        is_sound = partial(controls.is_well_sampled, paths=paths, weighted=proposal is not None)
        sound = [each for each in given if is_sound(each, amounts[pilot.rows[each.column]])]
        offers = [sound for _ in estimators]
    chosen = []
    for estimator, offer, own in zip(estimators, offers, amounts, strict=False):
        theirs = amounts[[pilot.rows[each.column] for each in offer]]
        found = controls.with_sound_controls(estimator, offer, own, theirs, paths, forced=forced)
        chosen.append(_with_tail(found, own, paths))
    return chosen, proposal


class _Pilot:
    """Small runs that pay the `products`, and then the `extras`, path by path."""

    def __init__(
        self, simulation: PreparedSimulation, products: Sequence[PathProduct],
        extras: Sequence[Column], size: int,
    ) -> None:  # fmt: skip
        self.simulation, self.count, self.size = simulation, len(products), size
        self.rows = {each: row for row, each in enumerate(dict.fromkeys(extras), self.count)}
        columns = [*((each, False) for each in products), *self.rows]
        self.payoffs = simulation.payoffs(columns, in_list=self.count > 1)
        self.numbers = itertools.count()
        dimensions = importance.dimensions(simulation.factors[0], len(simulation.grid.lengths))
        self.first = self.run(Proposal.of(np.zeros(dimensions)))

    def run(self, proposal: Proposal) -> PilotSample:
        seed, design = (*PILOT_SEED, next(self.numbers)), Design(self.size, 0)
        streams = self.simulation.random_streams(design, "pseudo", seed, proposal=proposal)
        return PilotSample(*self.simulation.trace(self.payoffs, streams), proposal)

    def choose_proposal(self, guide: Column, reach: float) -> importance.Choice | None:
        def own(sample: PilotSample) -> PilotSample:
            return sample._replace(amounts=sample.amounts[: self.count])

        return importance.choose_proposal(
            own(self.first), self.simulation.factors[0], self.first.amounts[self.rows[guide]],
            lambda proposal: own(self.run(proposal)), reach,
        )  # fmt: skip


def _with_tail(estimator: Estimator, amounts: Floats, paths: int) -> Estimator:
    """Judge a user's payoff, of which nothing is known but its `amounts` in the pilot run."""
    if not isinstance(estimator.simulated, UserFunction) or estimator.is_certain:
        return estimator
    paying = int(np.count_nonzero(amounts))
    few = paying < FEW and max(paying - LUCKY_PATHS, 0) * paths < FEW * len(amounts)
    return replace(
        estimator, scarce=estimator.scarce or few, heavy_tailed=tails.looks_heavy(amounts)
    )
