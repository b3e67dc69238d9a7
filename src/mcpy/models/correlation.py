"""Correlation matrices: their checks, their factors, and the nearest valid one."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mcpy.base import PERCENTAGE, Floats, _checks

ROUNDING = 1e-6  # the error allowed in a correlation, as from single precision or six digits
RANK_TOLERANCE = 1e-14  # per asset: a smaller share of the largest eigenvalue is only rounding

Matrix = tuple[tuple[float, ...], ...]


def checked_corr(given: object, count: int, things: str) -> Matrix:
    """Return the correlations of so many `things`, from a matrix or from one number for all."""
    corr = _checked_entries(given)
    if corr.ndim == 0:
        corr = np.where(np.eye(count), 1.0, corr)
    if corr.shape != (count, count):
        allowed = f"one number or a {count} x {count} matrix, as there are {count} {things}"
        raise ValueError(f"corr must be {allowed}, got shape {corr.shape}")
    _check_symmetry(corr)
    if least := negative_eigenvalue(corr):
        raise ValueError(
            f"corr must be positive semidefinite, got a smallest eigenvalue of {least:.4g}. "
            "mcpy.nearest_correlation gives the nearest matrix that is."
        )
    return tuple(map(tuple, corr.tolist()))


def negative_eigenvalue(corr: Floats) -> float:
    """Return the smallest eigenvalue, if it is below 0 by more than rounding, and otherwise 0."""
    least = float(np.linalg.eigvalsh(corr)[0])
    return least if least < -ROUNDING * len(corr) else 0.0


def factor_of(corr: Floats) -> Floats:
    """Return the Cholesky factor, without the columns that are 0 for a singular matrix."""
    # Cholesky's algorithm is unstable there, so QR is applied to a root from the eigenvectors.
    values, vectors = np.linalg.eigh(corr)
    kept = values > RANK_TOLERANCE * len(values) * values[-1]
    factor = np.linalg.qr((vectors[:, kept] * np.sqrt(values[kept])).T).R.T
    factor /= np.linalg.norm(factor, axis=1, keepdims=True)  # rounding must not move a vol
    factor[abs(factor) < RANK_TOLERANCE] = 0  # the kernel skips the zeros of independent blocks
    return np.where(factor.diagonal() < 0, -factor, factor)


def nearest_correlation(corr: ArrayLike) -> Any:  # noqa: ANN401
    """Return the valid correlation matrix that is nearest to one that is not.

    Correlations that are estimated pair by pair, or stressed by hand, often make an indefinite
    matrix, which no assets can have. The result has the least sum of squared changes (Higham,
    2002). It is found from the dual problem of Malick (2004).

    Parameters
    ----------
    corr : array_like or pandas.DataFrame
        A symmetric matrix, with 1 on its diagonal and entries from -1 to 1.

    Returns
    -------
    ndarray or pandas.DataFrame
        A positive semidefinite matrix, with any labels of `corr`. A valid one comes back unchanged.

    Examples
    --------
    Higham's example:

    >>> import mcpy as mc
    >>> print(mc.nearest_correlation([[1, 1, 0], [1, 1, 1], [0, 1, 1]]).round(4))
    [[1.     0.7607 0.1573]
     [0.7607 1.     0.7607]
     [0.1573 0.7607 1.    ]]
    """
    given = _checked_entries(corr)
    if given.ndim != 2 or not 0 < len(given) == given.shape[1]:
        raise ValueError(f"corr must be a square matrix, got shape {given.shape}")
    _check_symmetry(given)
    found = given.copy() if np.linalg.eigvalsh(given)[0] >= 0 else _nearest(given)
    labelled: Any = corr
    return type(labelled)(found, *labelled.axes) if hasattr(corr, "axes") else found


def _nearest(given: Floats) -> Floats:
    from scipy import optimize  # slow to import

    def projected(shifts: Floats) -> Floats:
        values, vectors = np.linalg.eigh((given + given.T) / 2 + np.diag(shifts))
        return np.asarray(vectors * values.clip(0) @ vectors.T)

    def dual(shifts: Floats) -> tuple[float, Floats]:
        matrix = projected(shifts)
        return float((matrix**2).sum() / 2 - shifts.sum()), matrix.diagonal() - 1

    options: Any = {"ftol": 0, "gtol": 1e-10}
    best = optimize.minimize(dual, 0 * given[0], jac=True, method="L-BFGS-B", options=options)
    matrix = projected(best.x)
    matrix = (matrix + matrix.T) / 2 / np.sqrt(np.outer(matrix.diagonal(), matrix.diagonal()))
    return np.where(np.eye(len(given)), 1.0, matrix.clip(-1, 1))


def _checked_entries(given: object) -> Floats:
    corr: Floats = _checks.array("corr", given)
    beyond = abs(corr) > 1 + ROUNDING
    _checks.each(corr, beyond, lambda item: _checks.real("corr", item, -1, 1, hint=PERCENTAGE))
    return corr


def _check_symmetry(corr: Floats) -> None:
    for i in np.flatnonzero(abs(corr.diagonal() - 1) > ROUNDING)[:1]:
        raise ValueError(f"corr must have 1 on its diagonal, got {corr[i, i]:.9g} at [{i}][{i}]")
    for i, j in np.argwhere(abs(corr - corr.T) > ROUNDING)[:1]:
        found = f"{corr[i, j]:.9g} at [{i}][{j}] and {corr[j, i]:.9g} at [{j}][{i}]"
        raise ValueError(f"corr must be symmetric, got {found}")
