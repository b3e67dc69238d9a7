"""The compiled core: random numbers, special functions and the integrated variance.

The names in ``__all__`` are public, and so is the Cython API, ``mccore.capi``. The other modules
are internal, and may change.
"""

import os

from mccore._isa import prefer_tuned
from mccore._version import __version__

prefer_tuned(__path__)

from mccore.block import isa  # noqa: E402
from mccore.inversion.integrated_variance import IntegratedVariance  # noqa: E402
from mccore.random.bit_generator import MT19937  # noqa: E402
from mccore.random.stream import Stream  # noqa: E402
from mccore.special.bessel import bessel_i  # noqa: E402

__all__ = [
    "MT19937",
    "IntegratedVariance",
    "Stream",
    "__version__",
    "bessel_i",
    "get_include",
    "isa",
]


def get_include() -> str:
    """Return the folder in which Cython finds ``mccore/capi.pxd``, for its ``include_path``."""
    return os.path.dirname(os.path.dirname(os.path.abspath(__file__)))
