"""Choose the control variates and the importance sampling by small pilot runs.

Their random numbers are independent of the main run's, so they bias nothing. They are also the same
for every seed, so that the method is too.
"""

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from mcpy.base import Floats
from mcpy.engine.design import Design
from mcpy.engine.simulation import Column, Payoffs, PreparedSimulation
from mcpy.estimators import controls, importance, tails
from mcpy.estimators.error_bars import FEW
from mcpy.estimators.estimator import Control, Estimator
from mcpy.estimators.proposals import PilotSample, Proposal
from mcpy.estimators.sample import payoffs_for
from mcpy.models import Equity, has_gaussian_draws
from mcpy.products import FollowsPolicy, UserFunction

PILOT_SEED = 0, 1  # and then the pilot run's number
PILOT_SHARE = 8  # main paths for each of the pilot run's, within the limits below
PILOT_PATHS, USER_PILOT_PATHS = (512, 4096), (2048, 2**14)  # the least and the most
WORTH_AN_INTEGRAL = 2**14  # paths for each product, beside which a Fourier price takes little time
LONGEST_CONTROLLED = 500  # products in a list, beyond which vetting their controls would take long
# The furthest shift, in standard deviations. Inverted counts and gammas lose their digits in tails
# beyond about 7.
REACH, GAUSSIAN_REACH = 5, 25
WORTH_A_SHIFT = 0.5  # the most of the second moment that unasked importance sampling may leave
FURTHEST_CONTROLLED = 1.5  # a shift beyond which weighted controls have too heavy a tail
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
    simulated = [*products, *(control.product for control in given)]
    custom = any(isinstance(each, UserFunction) for each in simulated)
    unknown = any(each._has_unknown_tail for each in simulated)
    self_hedged = all(isinstance(p, FollowsPolicy) and p._reduces_own_variance for p in products)

    # An option that is None leaves the choice to us. We try no importance sampling for a list,
    # whose products share their paths, or for a user's function, which may not expect far ones.
    auto_importance = options.importance is None and len(products) == 1
    try_importance = options.importance or (auto_importance and not (custom or self_hedged))
    # One replicate asks for the plain stratified estimator.
    auto_controls = options.control is None and options.replicates != 1
    forced = bool(options.control or given)  # the user has asked for controls
    try_controls = forced or (auto_controls and len(products) <= LONGEST_CONTROLLED)
    wanted = try_importance or (given if self_hedged else try_controls or unknown)
    is_random = simulation.grid.lengths.size or simulation.events.draws
    if not (wanted and is_random) or all(each.is_certain for each in estimators):
        return estimators, None

    # 1. Simulate the products together with every candidate for a control.
    sharing = 1 if options.in_book else len(products)
    worthwhile = isinstance(model, Equity) and paths >= WORTH_AN_INTEGRAL * sharing
    candidates = partial(controls.candidates, integrals=integrals and (forced or worthwhile))
    offers = [given or (candidates(each) if try_controls else []) for each in estimators]
    # The product's first control, or else the product itself, shows which way to shift the draws.
    guide: Column = next(iter(products[0]._controls(model)), products[0]), False
    extras = [guide, *(control.column for offer in offers for control in offer)]
    payoffs, rows = payoffs_for(simulation, estimators, extras)
    least, most = USER_PILOT_PATHS if unknown or given else PILOT_PATHS
    size = min(max(paths if unknown else paths // PILOT_SHARE, least), most)
    run = partial(_run, simulation, payoffs, size, itertools.count())
    dimensions = importance.dimensions(simulation.factors[0], len(simulation.grid.lengths))
    first = run(Proposal.of(np.zeros(dimensions)))  # no shift, but it keeps the normals
    proposal, amounts = None, first.amounts

    # 2. Choose any importance sampling. Controls are then judged on weighted paths, or dropped.
    if try_importance and (
        shift := _choose_shift(simulation, run, first, len(products), rows[guide], custom)
    ):
        proposal, share = shift
        estimators = [replace(each, effective_share=share) for each in estimators]
        far = np.linalg.norm(proposal.shifts, axis=1).max() > FURTHEST_CONTROLLED
        offers = offers if given or (forced and not far) else [[] for _ in estimators]
        if any(offers) or unknown:
            last = run(proposal)
            with np.errstate(all="ignore"):  # the error bar reports an overflow
                amounts = last.amounts * np.exp(-proposal.log_ratio(last.normals))

    # 3. Keep the controls that are sound and of use.
    if given:
        is_sound = partial(controls.is_well_sampled, paths=paths, weighted=proposal is not None)
        offers = [[c for c in given if is_sound(c, amounts[rows[c.column]])]] * len(products)
    chosen = []
    for estimator, offer, y in zip(estimators, offers, amounts, strict=False):
        x = amounts[[rows[each.column] for each in offer]]
        found = controls.with_sound_controls(estimator, offer, y, x, paths, forced=forced)
        chosen.append(_with_tail(found, y, paths))
    return chosen, proposal


def _run(
    simulation: PreparedSimulation, payoffs: Payoffs, paths: int, numbers: Iterator[int],
    proposal: Proposal, kept: int | None = None,
) -> PilotSample:  # fmt: skip
    """Make the next pilot run, and keep the amounts of the first `kept` payoffs, or of all."""
    seed = *PILOT_SEED, next(numbers)
    pilot = simulation.seeded(Design(paths, 0), "pseudo", seed, proposal=proposal)
    amounts, normals = pilot.trace(payoffs)
    return PilotSample(amounts[:kept], normals, proposal)


def _choose_shift(
    simulation: PreparedSimulation, run: Callable[..., PilotSample], first: PilotSample,
    products: int, guide: int, custom: bool,
) -> tuple[Proposal, float] | None:  # fmt: skip
    """Return a proposal and its effective share of the paths, if asked for or if few paths pay."""
    asked, factors = simulation.options.importance, simulation.factors[0]
    factors *= bool(simulation.grid.lengths.size)
    if not (factors and (asked or importance.paying_share(first.amounts[0]) < controls.RARE)):
        return None
    reach = GAUSSIAN_REACH if has_gaussian_draws(simulation.model) and not custom else REACH
    own, rerun = first._replace(amounts=first.amounts[:products]), partial(run, kept=products)
    if not (choice := importance.choose_proposal(own, rerun, factors, first.amounts[guide], reach)):
        return None
    proposal, second_moment, share = choice
    return (proposal, share) if asked or second_moment < WORTH_A_SHIFT else None


def _with_tail(estimator: Estimator, amounts: Floats, paths: int) -> Estimator:
    """Judge a payoff of whose tail nothing is known but its `amounts` in the pilot run."""
    if not estimator.simulated._has_unknown_tail or estimator.is_certain:
        return estimator
    paying = int(np.count_nonzero(amounts))
    few = paying < FEW and max(paying - LUCKY_PATHS, 0) * paths < FEW * len(amounts)
    undersampled = estimator.undersampled or few
    heavy_tailed = estimator.heavy_tailed or tails.looks_heavy(amounts)
    return replace(estimator, undersampled=undersampled, heavy_tailed=heavy_tailed)
