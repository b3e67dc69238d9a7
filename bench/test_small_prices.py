"""Single small prices, where set-up is most of the work. Times are microseconds a price."""

import pytest

import mcpy as mc
import peers
from cases import SV1
from published_exercise import first_put

HESTON, CALL, _ = SV1
AMERICAN = mc.American(strike=40, expiry=1, kind="put")
ONE = {"seed": 1, "threads": 1}
CONTESTS = {  # ours; the peer's name, its price, how far apart the two may be, and the target
    "a Heston call by formula": (
        lambda: mc.analytic.price(CALL, HESTON),
        ("QuantLib", lambda: peers.quantlib_fourier(HESTON, CALL), 1e-6, 3),
    ),
    "a Heston call, 1,000 paths": (
        lambda: mc.price(CALL, HESTON, paths=1000, **ONE).value,
        ("PyFENG", lambda: peers.pyfeng_poisson_gamma(HESTON, CALL, 1000), 0.6, 1),
    ),
    "an American put, 2^13 paths": (
        lambda: mc.price(AMERICAN, first_put()[0], paths=2**13, **ONE).value,
        ("QuantLib grid", lambda: peers.quantlib_differences(first_put()[0], AMERICAN), 0.02, None),
    ),
}


@pytest.mark.parametrize("name", CONTESTS)
def test_a_price(race, name):
    ours, (against, theirs, apart, target) = CONTESTS[name]
    assert abs(ours() - theirs()[0]) < apart
    race(
        f"us, {name}", against, target, lambda: ours() and 1e3, lambda: theirs() and 1e3, rounds=41
    )
