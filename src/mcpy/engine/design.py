"""Arrange a run's paths into the independent units from which its error is measured."""

from typing import NamedTuple

import numpy as np

from mcpy.base import Floats, _checks
from mcpy.engine.options import SAMPLINGS

# Half as many would cut the error by up to a third. But the errors of evenly spread points are
# skewed: on a call at a vol of 80%, 95% intervals cover 92% with 32, and 94% with 64.
REPLICATES = 64
LARGEST_SET = 2**30  # points in one replicate
GROUPS = 1024  # of independent paths or pairs, where the error needs a regression or a pairing
# The groups of a run with one replicate. They are twice a prime, so that a payoff's step at a round
# share of the strata does not fall between the last group and the first.
COLLAPSED_GROUPS = 2 * 509
REPLICATED = ("stratified", "lhs", "sobol")
MOST_REPLICATES = 10_000  # every block returns a sum for each
# An error from fewer replicates is so noisy that a run to a tolerance would stop on a lucky one.
LEAST_REPLICATES_FOR_TOL = 16


class Design(NamedTuple):
    """The kernel sums path p into group p % `groups`, and `fold` groups in a row make one unit.

    Under Sobol, Latin hypercube and stratified sampling, a group is a unit, and is one replicate.
    """

    paths: int
    groups: int  # 0 if each path is a unit and no sums are needed
    fold: int = 1  # 2 for antithetic pairs
    collapsed: bool = False  # one stratified set, whose error comes from neighbouring strata

    @property
    def units(self) -> int:
        return self.groups // self.fold or self.paths

    @property
    def dof(self) -> int:
        """The degrees of freedom of the error, before any go to controls."""
        return self.units // 2 if self.collapsed else self.units - 1

    def sizes(self) -> Floats:
        """Return the number of paths in each unit."""
        whole, rest = divmod(self.paths // self.fold, self.units)
        return self.fold * (float(whole) + (np.arange(self.units) < rest))

    def means(self, sums: Floats) -> Floats:
        """Return each unit's mean, given rows of the groups' sums."""
        totals: Floats = sums.reshape(len(sums), -1, self.fold).sum(axis=2)
        return totals / self.sizes()


def choose_replicates(replicates: object, sampling: str, tol: object) -> tuple[int | None, str]:
    """Check the number of replicates, and return it with the sampling that it implies."""
    if replicates is None:
        return None, sampling
    count = _checks.whole("replicates", replicates, 1, MOST_REPLICATES)
    if _checks.choice("sampling", sampling, ["auto", *SAMPLINGS]) == "auto":
        sampling = "stratified" if count == 1 else "sobol"
    if sampling not in REPLICATED:
        raise ValueError(
            f"replicates must be left out with sampling={sampling!r}, got {count}. It is for "
            f"{', '.join(map(repr, REPLICATED))}."
        )
    if count == 1 and sampling != "stratified":
        raise ValueError(
            f"replicates must be at least 2 with sampling={sampling!r}, got 1. Only 'stratified' "
            "has an error bar from one replicate."
        )
    if tol is not None and 1 < count < LEAST_REPLICATES_FOR_TOL:
        raise ValueError(
            f"replicates must be 1 or at least {LEAST_REPLICATES_FOR_TOL} with tol, got {count}. "
            "The error of so few is too noisy to stop on."
        )
    return count, sampling


def choose_design(
    sampling: str, paths: int, replicates: int | None = None, *, groups: int = 0,
    down: bool = False,
) -> Design:  # fmt: skip
    """Round `paths` up, or else `down`, to whole units. Only independent paths heed `groups`."""

    def rounded(step: int) -> int:
        return paths // step if down else -(-paths // step)

    if sampling == "antithetic":
        pairs = max(rounded(2), 2)
        return Design(2 * pairs, 2 * min(pairs, groups or GROUPS), 2)
    if sampling not in REPLICATED:
        return Design(paths, min(paths, groups))
    if replicates:
        size = 2 * rounded(2) if replicates == 1 else max(rounded(replicates), 1)
        if sampling == "sobol":
            size = 1 << (size.bit_length() - 1 if down else (size - 1).bit_length())
        if size > LARGEST_SET and not down:
            raise ValueError(
                f"paths must be at most {LARGEST_SET:,} for each of the {replicates:,} "
                f"replicates, got {paths:,}"
            )
        size = min(size, LARGEST_SET)
        if replicates == 1:
            return Design(size, min(size, COLLAPSED_GROUPS), collapsed=True)
        return Design(size * replicates, replicates)
    if sampling == "sobol" or paths > REPLICATES * LARGEST_SET:
        # The default: from 64 to 127 replicates, whose size is a power of two.
        size = min(1 << (max(paths // REPLICATES, 1).bit_length() - 1), LARGEST_SET)
        if rounded(size) == 2 * REPLICATES and size < LARGEST_SET:
            size *= 2  # as half as many sets of twice the size have a smaller error
        return Design(size * rounded(size), rounded(size))
    sets = min(paths, REPLICATES)
    return Design(sets * rounded(sets), sets)
