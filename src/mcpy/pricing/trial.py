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
from mcpy.products.linear import Linear

RARE = 0.05  # a paying share below which "auto" tries importance sampling
WORTH_AN_INTEGRAL = 2**14  # paths for each product, beside which a Fourier price takes little time
# A shift in deviations. Inverted counts and gammas lose their digits in tails beyond about 7.
REACH, GAUSSIAN_REACH = 5, 25
FURTHEST_CONTROLLED = 1.5  # a shift beyond which weighted controls have too wild a tail


def tune(job: Job, paths: int, *, integrals: bool = True) -> tuple[Job, Floats | None]:
    """Return the job with its controls, and the shift of its factors if they are to have one."""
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
    last, assets = max(job.timetable.dates), len(model._spots)
    guides = claims[0].simulated._controls(claims[0].outlook)
    guide = Column(guides[0] if guides else Linear(dates=(last,), weights=(1.0,) * assets))
    extras = list(dict.fromkeys([guide, *(each.column for offer in offers for each in offer)]))
    rows = {column: len(claims) + row for row, column in enumerate(extras)}
    size = min(max(paths // 8, 512), 2048) if not custom else min(max(paths, 2048), 2**14)
    runs = iter(range(100))

    def attempt(shift: Floats | float, spread: float) -> tuple[Floats, Floats]:
        draws = lay_out(
            model, method._replace(sampling="pseudo"), job.grid.lengths, job.factors,
            Design(size, 0), (0, 1, next(runs)), shift=shift, spread=spread,
        )  # fmt: skip
        return trace(job.plan(draws, extras), job.threads)

    def again(shift: Floats, spread: float) -> importance.Trial:
        amounts, totals = attempt(shift, spread)
        return importance.Trial(amounts[: len(claims)], totals, shift, spread)

    amounts, totals = attempt(0, 1)
    shift, own = None, amounts[: len(claims)]
    if shifts and len(totals) and (method.importance or importance.paying_share(own[0]) < RARE):
        first = importance.Trial(own, totals, np.zeros(len(totals)), 1)
        reach = GAUSSIAN_REACH if model._is_gaussian and not custom else REACH
        found, gain = importance.find_shift(first, amounts[rows[guide]], again, reach)
        if found.any() and (method.importance or gain < 0.5):
            shift = found
            amounts, totals = attempt(shift, 1)
            amounts = amounts * np.exp(shift @ shift / 2 - shift @ totals)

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
