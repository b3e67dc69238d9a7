"""An asset that is priced in a foreign currency, and paid in ours at a fixed rate."""

from dataclasses import dataclass
from typing import Annotated

from mcpy.base.terms import Terms
from mcpy.models.parameters import CORRELATION, VOLATILITY


@dataclass(frozen=True, kw_only=True)
class Quanto(Terms):
    """Marks an asset of a `Market` as foreign: its price is paid as so many units of our money.

    The asset's own `rate` is its currency's. Its risk-neutral drift is lower by corr times fx_vol
    times its instantaneous volatility, and payments are discounted at the market's rate. Its
    real-world drift is unchanged, and so is the drift of a stochastic variance.

    Parameters
    ----------
    fx_vol : float
        The volatility of the exchange rate: 0.1 for 10%.
    corr : float
        The correlation of the asset with the exchange rate, which is the price of one unit of the
        foreign currency in ours. For a rate that is quoted the other way, change its sign.

    Examples
    --------
    Haug (1998), page 105, gives 5.3280 at a fixed exchange rate of 1.5:

    >>> import mcpy as mc
    >>> index = mc.GBM(spot=100, vol=0.2, rate=0.05, div=0.04)
    >>> market = mc.Market(assets={"index": index}, rate=0.08,
    ...                    quanto={"index": mc.Quanto(fx_vol=0.1, corr=0.3)})
    >>> round(1.5 * mc.analytic.price(mc.European(strike=105, expiry=0.5), market), 4)
    5.328
    """

    fx_vol: Annotated[float, VOLATILITY._replace(greek="")]
    corr: Annotated[float, CORRELATION]
