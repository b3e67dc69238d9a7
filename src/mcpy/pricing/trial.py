"""Settle the controls and the importance sampling by small trial runs.

Their draws are apart from the run's own, so they bias nothing. They are also the same for every
seed, so that the method is too.
"""

from dataclasses import replace

import numpy as np

from mcpy.claims import FEW, Claim
from mcpy.engine.design import Design
from mcpy.engine.plan import Floats, lay_out
from mcpy.engine.run import trace
from mcpy.pricing import controls, importance, tails
from mcpy.pricing.job import Column, Control, Job
from mcpy.products import Custom

RARE = 0.05  # a paying share below which "auto" tries importance sampling
WORTH_AN_INTEGRAL = 2**14  # paths for each product, beside which a Fourier price takes little time
# A shift in deviations. Inverted counts and gammas lose their digits in tails beyond about 7.
REACH, GAUSSIAN_REACH = 5, 25
FURTHEST_CONTROLLED = 1.5  # a shift beyond which weighted controls have too wild a tail


def tune(job: Job, paths: int, *, integrals: bool = True) -> tuple[Job, Floats | None]:
    """Return the job with its controls, and the shift of its draws if they are to have one."""
    model, method, claims = job.model, job.method, job.claims
    custom = any(isinstance(claim.simulated, Custom) for claim in claims)
    random = job.grid.lengths.size > 0 and not all(claim.is_certain for claim in claims)
    # One shift cannot suit a list, and a user's own function may not expect paths so far out.
    shifts = method.importance or (method.importance is None and len(claims) == 1 and not custom)
    if not random or not (shifts or custom or method.control is not False):
        return job, None

    worthwhile = model._independent and paths >= WORTH_AN_INTEGRAL * len(claims)
    integrals = integrals and (bool(method.control) or worthwhile)
    offers = [
        [] if method.control is False else controls.candidates(claim, integrals=integrals)
        for claim in claims
    ]
    guide = Column((*claims[0].simulated._controls(claims[0].outlook), claims[0].simulated)[0])
    extras = list(dict.fromkeys([guide, *(each.column for offer in offers for each in offer)]))
    rows = {column: len(claims) + row for row, column in enumerate(extras)}
    size = min(max(paths // 8, 512), 2048) if not custom else min(max(paths, 2048), 2**14)
    runs = iter(range(100))

    def attempt(shift: Floats, spread: Floats) -> importance.Trial:
        draws = lay_out(
            model, method._replace(sampling="pseudo"), job.grid.lengths, job.factors,
            Design(size, 0), (0, 1, next(runs)), shift=shift, spread=spread,
        )  # fmt: skip
        return importance.Trial(*trace(job.plan(draws, extras), job.threads), shift, spread)

    def own(trial: importance.Trial) -> importance.Trial:
        return trial._replace(amounts=trial.amounts[: len(claims)])

    factors = job.factors[0]
    count = importance.dimensions(factors, len(job.grid.lengths))
    first = attempt(np.zeros(count), np.ones(count))
    shift, amounts = None, first.amounts
    if shifts and count and (method.importance or importance.paying_share(amounts[0]) < RARE):
        reach = GAUSSIAN_REACH if model._is_gaussian and not custom else REACH
        found, gain = importance.find_shift(
            own(first), factors, amounts[rows[guide]], lambda *at: own(attempt(*at)), reach
        )
        if found.any() and (method.importance or gain < 0.5):
            shift = found
    if shift is not None and (method.control or custom):
        last = attempt(shift, first.spread)
        amounts = last.amounts * np.exp(shift @ shift / 2 - shift @ last.scores)

    wild = shift is not None and (not method.control or shift @ shift > FURTHEST_CONTROLLED**2)
    judged: list[Claim] = []
    kept: list[list[Control]] = []
    for claim, offer, row in zip(claims, offers, amounts, strict=False):
        chosen, scarce = [], False
        if offer and not wild:
            theirs = amounts[[rows[each.column] for each in offer]]
            sound, scarce = controls.vet(offer, row, theirs, paths, forced=bool(method.control))
            chosen = list(sound)
        if isinstance(claim.simulated, Custom) and not claim.is_certain:
            paying = int(np.count_nonzero(row))
            scarce = scarce or bool(paying < FEW and max(paying - 2, 0) * paths < FEW * size)
            claim = replace(claim, heavy_tailed=tails.looks_heavy(row))
        judged.append(replace(claim, scarce=True) if scarce else claim)
        kept.append(chosen)
    return replace(job, claims=judged, controls=kept), shift
