import numpy as np
from numpy.typing import NDArray

def diffuse(
    strikes: NDArray[np.float64],
    vols: NDArray[np.float64],
    lengths: NDArray[np.float64],
    state: NDArray[np.float64],
    history: NDArray[np.float64] | None = None,
    places: NDArray[np.float64] | None = None,
    derivatives: NDArray[np.float64] | None = None,
) -> None: ...
def reverse_diffusion(
    strikes: NDArray[np.float64],
    vols: NDArray[np.float64],
    lengths: NDArray[np.float64],
    state: NDArray[np.float64],
    adjoints: NDArray[np.float64],
) -> tuple[NDArray[np.float64], NDArray[np.float64]]: ...
