"""Published cases that several tests share."""

import mcpy as mc

# Broadie and Kaya (2006), tables 1 and 2, and Andersen (2008), case I: a model, a call, its price.
SV1 = (
    mc.Heston(spot=100, v0=0.010201, kappa=6.21, theta=0.019, sigma=0.61, rho=-0.7, rate=0.0319),
    mc.European(strike=100, expiry=1),
    6.80611331,
)
SV2 = (
    mc.Heston(spot=100, v0=0.09, kappa=2, theta=0.09, sigma=1, rho=-0.3, rate=0.05),
    mc.European(strike=100, expiry=5),
    34.99975835,
)
ANDERSEN = (
    mc.Heston(spot=100, v0=0.04, kappa=0.5, theta=0.04, sigma=1, rho=-0.9),
    mc.European(strike=100, expiry=10),
    13.08467014,
)
