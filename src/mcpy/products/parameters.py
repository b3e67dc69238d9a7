"""The parameters that several products share."""

from mccore import _checks
from mcpy.base.parameters import LARGEST_AMOUNT, Form, Parameter, Scale, Unit
from mcpy.market.dates import checked_date_list

# An amount of money, such as a strike or a barrier
LEVEL = Parameter(
    unit=Unit.MONEY, low=-LARGEST_AMOUNT, high=LARGEST_AMOUNT, scale=Scale.PRICE, smooth=True
)
DATE = Parameter(unit=Unit.DATE, high=_checks.LONGEST_TIME, scale=Scale.TIME)
DATES = Parameter(Form.DATES, Unit.DATE, check=checked_date_list, scale=None)
KIND = Parameter(Form.WORD, choices=("call", "put"))
EXTREME_ASSET = Parameter(Form.WORD, choices=("max", "min"))
