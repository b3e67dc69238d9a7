from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

_Floats: TypeAlias = NDArray[np.float64]
_Words: TypeAlias = NDArray[np.uint32]
_Counts: TypeAlias = NDArray[np.int64]

class Stream:
    def __init__(self, seed: int | None = None) -> None: ...
    def raw(self, n: int | None = None, *, out: _Words | None = None) -> _Words: ...
    def uniform(self, n: int | None = None, *, out: _Floats | None = None) -> _Floats: ...
    def normal(self, n: int | None = None, *, out: _Floats | None = None) -> _Floats: ...
    def gamma(
        self,
        shape: float,
        n: int | None = None,
        *,
        method: str = "gs-gkm3",
        out: _Floats | None = None,
    ) -> _Floats: ...
    def poisson(
        self, mean: float, n: int | None = None, *, out: _Counts | None = None
    ) -> _Counts: ...
    def noncentral_chisquare(
        self,
        df: float,
        nc: float,
        n: int | None = None,
        *,
        method: str = "gs-gkm3",
        out: _Floats | None = None,
    ) -> _Floats: ...
