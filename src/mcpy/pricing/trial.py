"""Settle the controls and the importance sampling by small trial runs.

Their draws are apart from the run's own, so they bias nothing. They are also the same for every
seed, so that the method is too.
"""

import itertools
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from mcpy.claims import FEW, Claim
from mcpy.engine.design import Design
from mcpy.engine.plan import lay_out
from mcpy.engine.run import trace
from mcpy.exercise.ruled import Ruled
from mcpy.models.model import Floats
from mcpy.pricing import controls, importance, tails
from mcpy.pricing.job import Column, Control, Job
from mcpy.pricing.proposals import Proposal, Trial
from mcpy.products import Custom

PILOT_PATHS, USER_PILOT_PATHS = (512, 4096), (2048, 2**14)  # the least and the most
WORTH_AN_INTEGRAL = 2**14  # paths for each product, beside which a Fourier price takes little time
LONGEST_CONTROLLED = 500  # products in a list, beyond which vetting their controls would take long
# A shift in deviations. Inverted counts and gammas lose their digits in tails beyond about 7.
REACH, GAUSSIAN_REACH = 5, 25
FURTHEST_CONTROLLED = 1.5  # a shift beyond which weighted controls have too wild a tail


class _Trials:
    """Runs of a job that pay its claims, and then the `extras`, path by path."""

    def __init__(self, job: Job, extras: Sequence[Column], size: int) -> None:
        self.job, self.size, self.numbers = job, size, itertools.count()
        self.rows = {each: row for row, each in enumerate(dict.fromkeys(extras), len(job.claims))}
        count = importance.dimensions(job.factors[0], len(job.grid.lengths))
        self.first = self.run(Proposal.of(np.zeros(count)))

    def run(self, proposal: Proposal) -> Trial:
        job = self.job
        draws = lay_out(
            job.model, job.method._replace(sampling="pseudo"), job.grid.lengths, job.factors,
            Design(self.size, 0), (0, 1, next(self.numbers)), proposal=proposal,
        )  # fmt: skip
        return Trial(*trace(job.plan(draws, list(self.rows)), job.crew), proposal)

    def choose(self, guide: Column, reach: float) -> importance.Choice | None:
        def own(trial: Trial) -> Trial:
            return trial._replace(amounts=trial.amounts[: len(self.job.claims)])

        return importance.choose_proposal(
            own(self.first), self.job.factors[0], self.first.amounts[self.rows[guide]],
            lambda proposal: own(self.run(proposal)), reach,
        )  # fmt: skip


def tune(job: Job, paths: int, *, integrals: bool = True) -> tuple[Job, Proposal | None]:
    """Return the job with its controls, and the proposal to draw from if it is to have one."""
    model, method, claims = job.model, job.method, job.claims
    given, custom = job.user_controls, any(isinstance(each, Custom) for each in job.products)
    tuned = all(isinstance(each.simulated, Ruled) and each.simulated.is_tuned for each in claims)
    if tuned and not (method.importance or given):
        return job, None
    random = job.grid.lengths.size > 0 and not all(claim.is_certain for claim in claims)
    # A list's products share their paths, and a user's function may not expect any so far out.
    alone = len(claims) == 1 and not (custom or tuned)
    shifts = method.importance or (method.importance is None and alone)
    forced = bool(method.control or given)
    # One replicate asks for the plain stratified estimator.
    optional = method.control is None and method.replicates != 1
    controlled = forced or (optional and len(claims) <= LONGEST_CONTROLLED)
    if not random or not (shifts or custom or controlled):
        return job, None

    worthwhile = model._independent and paths >= WORTH_AN_INTEGRAL * len(claims)
    integrals = integrals and (forced or worthwhile)
    offers = [
        given or (controls.candidates(each, integrals=integrals) if controlled else [])
        for each in claims
    ]
    guide = Column((*claims[0].simulated._controls(claims[0].outlook), claims[0].simulated)[0])
    # Nothing is known of a user's payoff or control but what the pilot run shows.
    least, most = USER_PILOT_PATHS if custom or given else PILOT_PATHS
    size = min(max(paths if custom else paths // 8, least), most)
    trials = _Trials(job, [guide, *(each.column for offer in offers for each in offer)], size)

    proposal, amounts = None, trials.first.amounts
    wanted = method.importance or (shifts and importance.paying_share(amounts[0]) < controls.RARE)
    if wanted and job.factors[0]:
        choice = trials.choose(
            guide, GAUSSIAN_REACH if model._is_gaussian and not custom else REACH
        )
        if choice and (method.importance or choice.gain < 0.5):
            proposal = choice.proposal
            claims = [replace(each, carriers=choice.carriers) for each in claims]
    if proposal and not given and (not forced or proposal.distance > FURTHEST_CONTROLLED):
        offers = [[] for _ in claims]
    if proposal and (any(offers) or custom):
        last = trials.run(proposal)
        with np.errstate(all="ignore"):  # the claim reports an overflow
            amounts = last.amounts * np.exp(-proposal.log_ratio(last.scores))
    if given:
        is_sound = partial(controls.is_well_sampled, paths=paths, weighted=proposal is not None)
        sound = [each for each in given if is_sound(each, amounts[trials.rows[each.column]])]
        offers = [sound for _ in claims]

    judged: list[Claim] = []
    kept: list[Sequence[Control]] = []
    for claim, offer, row in zip(claims, offers, amounts, strict=False):
        theirs = amounts[[trials.rows[each.column] for each in offer]]
        chosen, scarce, residual = controls.vet(offer, row, theirs, paths, forced=forced)
        if scarce or residual:
            # A product that is its own control leaves nothing, even on paths that no run has seen.
            scarce = scarce and Column(claim.simulated) not in [each.column for each in chosen]
            claim = replace(claim, scarce=claim.scarce or scarce, residual=residual)
        judged.append(_judged(claim, row, paths))
        kept.append(chosen)
    return replace(job, claims=judged, controls=kept), proposal


def _judged(claim: Claim, amounts: Floats, paths: int) -> Claim:
    """Nothing is known of a user's payoff but what a trial shows."""
    if not isinstance(claim.simulated, Custom) or claim.is_certain:
        return claim
    paying = int(np.count_nonzero(amounts))
    few = paying < FEW and max(paying - 2, 0) * paths < FEW * len(amounts)
    return replace(claim, scarce=claim.scarce or few, heavy_tailed=tails.looks_heavy(amounts))
