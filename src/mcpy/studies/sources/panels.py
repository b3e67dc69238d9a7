"""The data of a source's figure, which `mcpy.plot` can draw."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mcpy.base import Floats

Style = Literal["line", "dashed", "dots", "joined", "printed", "filled", "outline", "faint"]


class Series(NamedTuple):
    """One curve. In a histogram, which is "filled" or an "outline", `x` holds the bins' edges.

    The style "printed" is for numbers that are copied from the source, and not computed here.
    """

    label: str
    x: ArrayLike
    y: ArrayLike
    style: Style = "line"
    texts: Sequence[str] = ()  # one beside each point


class Panel(NamedTuple):
    title: str
    xlabel: str
    ylabel: str
    series: Sequence[Series]
    note: str = ""  # such as which parameters are ours
    logarithmic: bool = False


def histogram(label: str, sample: ArrayLike, edges: Floats, style: Style = "filled") -> Series:
    """Return the density of the whole sample, of which some may lie beyond the `edges`."""
    counts = np.histogram(sample, edges)[0]
    return Series(label, edges, counts / (np.size(sample) * np.diff(edges)), style)
