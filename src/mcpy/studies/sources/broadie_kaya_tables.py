"""The cases and the tables of Broadie and Kaya (2004), with each number as it was printed."""

from typing import NamedTuple

from mcpy.models import SVCJ, Bates, Heston, Model
from mcpy.products import European

CASES: dict[str, tuple[European, Model]] = {
    "SV 1": (European(strike=100, expiry=1), Heston(
        spot=100, v0=0.010201, kappa=6.21, theta=0.019, sigma=0.61, rho=-0.7, rate=0.0319,
    )),
    "SV 2": (European(strike=100, expiry=5), Heston(
        spot=100, v0=0.09, kappa=2, theta=0.09, sigma=1, rho=-0.3, rate=0.05,
    )),
    "SVJ": (European(strike=100, expiry=5), Bates(
        spot=100, v0=0.008836, kappa=3.99, theta=0.014, sigma=0.27, rho=-0.79, rate=0.0319,
        jump_rate=0.11, jump_return=-0.12, jump_vol=0.15,
    )),
    "SVCJ": (European(strike=100, expiry=1), SVCJ(
        spot=100, v0=0.007569, kappa=3.46, theta=0.008, sigma=0.14, rho=-0.82, rate=0.0319,
        jump_rate=0.47, jump_return=-0.1, jump_vol=0.0001, var_jump_mean=0.05, jump_slope=-0.38,
    )),
}  # fmt: skip
PRICES = {"SV 1": "6.8061", "SV 2": "34.9998", "SVJ": "20.1642", "SVCJ": "6.8619"}
UNSIGNED = {"SVCJ"}  # the cases whose biases are negative, but printed without their sign
FEWEST_PATHS = 10_000  # in a table's first row. Each later row has four times as many.


class Table(NamedTuple):
    """The columns of one comparison of the exact method with Euler's, each from its first row."""

    number: int
    figure: int
    case: str
    reduction: tuple[str, ...]
    fewest_steps: int  # in Euler's first row. Each later row has twice as many.
    bias_paths: float  # from which the paper estimates each bias
    exact_errors: str
    exact_seconds: str
    biases: str
    stderrs: str
    euler_errors: str
    euler_seconds: str


TABLES = (
    Table(
        1, 1, "SV 1", (), 100, 4e7,
        "0.0750 0.0373 0.0186 0.0093 0.0046 0.0023", "3.8 15.2 60.0 239.4 955.7 3822.6",
        "0.1543 0.1003 0.0662 0.0395 0.0267 0.0161", "0.0772 0.0381 0.0189 0.0094 0.0047 0.0023",
        "0.1725 0.1073 0.0689 0.0406 0.0272 0.0163", "0.2 1.9 15.2 121.3 970.0 7758.6",
    ),
    Table(
        2, 2, "SV 2", (), 100, 4e7,
        "0.6125 0.2904 0.1464 0.0726 0.0362 0.0181", "3.8 15.3 61.3 244.5 978.6 3916.5",
        "2.1962 1.6413 1.2151 0.9265 0.7093 0.5367", "0.6568 0.3247 0.1544 0.0761 0.0379 0.0188",
        "2.2923 1.6731 1.2248 0.9296 0.7103 0.5370", "0.2 1.9 15.4 122.6 980.4 7838.4",
    ),
    Table(
        4, 3, "SV 1", ("conditional",), 100, 4e7,
        "0.0395 0.0199 0.0099 0.0050 0.0025 0.0012", "3.6 14.5 57.7 230.4 921.6 3687.4",
        "0.1574 0.1000 0.0649 0.0419 0.0267 0.0170", "0.0421 0.0207 0.0102 0.0050 0.0025 0.0012",
        "0.1630 0.1022 0.0657 0.0422 0.0268 0.0170", "0.1 1.0 8.1 64.1 511.1 4082.8",
    ),
    Table(
        5, 4, "SV 2", ("conditional",), 100, 4e7,
        "0.0803 0.0398 0.0199 0.0100 0.0050 0.0025", "3.8 15.1 60.1 239.7 958.9 3835.7",
        "2.1046 1.5870 1.2025 0.9154 0.7022 0.5391", "0.1002 0.0469 0.0227 0.0110 0.0054 0.0026",
        "2.1070 1.5877 1.2027 0.9155 0.7022 0.5391", "0.1 1.0 8.4 64.2 512.1 4086.5",
    ),
    Table(
        6, 5, "SVJ", (), 10, 5e8,
        "0.2232 0.1124 0.0560 0.0280 0.0140 0.0070", "0.6 2.3 9.1 36.2 144.7 579.4",
        "0.5902 0.2834 0.1322 0.0557 0.0196", "0.2480 0.1169 0.0575 0.0283 0.0141",
        "0.6402 0.3065 0.1442 0.0625 0.0241", "0.1 0.3 1.9 12.6 97.7",
    ),
    Table(
        7, 6, "SVCJ", (), 10, 5e8,
        "0.0720 0.0369 0.0184 0.0092 0.0046 0.0023 0.0011",
        "1.5 5.8 23.3 93.5 373.0 1491.3 5967.5",
        "0.0148 0.0090 0.0050 0.0024 0.0014 0.0012 0.0008",
        "0.0729 0.0367 0.0183 0.0092 0.0046 0.0023 0.0011",
        "0.0744 0.0378 0.0190 0.0095 0.0048 0.0026 0.0014",
        "0.1 0.2 1.6 13.3 98.8 784.4 6254.7",
    ),
)  # fmt: skip

# The biases of Table 3, up to 1,000 steps, that Tables 1 and 2 do not have among their first three.
TABLE_3_STEPS = (10, 20, 40, 80, 160, 320, 800, 1000)
TABLE_3 = {
    "SV 1": "0.5348 0.3897 0.2667 0.1745 0.1156 0.0739 0.0395 0.0364",
    "SV 2": "6.0489 4.5423 3.2997 2.4358 1.7914 1.3501 0.9265 0.8408",
}

# Each estimator's price, standard error and paths. The true price is by an independent calculation.
TABLE_8 = {
    "SV 1": (("7.0213", "0.0778", 10_000), ("6.9708", "0.0088", 8_600), "6.953918"),
    "SVJ": (("7.0352", "0.0777", 10_000), ("6.8978", "0.0149", 2_800), "6.900902"),
    "SVCJ": (("7.1376", "0.0798", 10_000), ("7.0593", "0.0136", 3_300), "7.062509"),
}
