"""The compiled core: random numbers, special functions and the law of the integrated variance.

The names in ``__all__`` are public. The subpackages are the inside, and may change.
"""

from mccore._isa import prefer_tuned
from mccore._version import __version__

prefer_tuned(__path__)

from mccore.block import isa  # noqa: E402
from mccore.inversion.integrated_variance import IntegratedVariance  # noqa: E402
from mccore.random.stream import Stream  # noqa: E402
from mccore.special.bessel import bessel_i  # noqa: E402

__all__ = ["IntegratedVariance", "Stream", "__version__", "bessel_i", "isa"]
