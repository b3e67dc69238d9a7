from typing import overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

@overload
def bessel_i(nu: float, z: complex, scaled: bool = False, *, branch: int = 0) -> complex: ...
@overload
def bessel_i(
    nu: ArrayLike, z: ArrayLike, scaled: bool = False, *, branch: ArrayLike = 0
) -> NDArray[np.complex128]: ...
