"""The flags that several commands share. This loads no numerical library."""

import contextlib
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import click
from click import option

Command = TypeVar("Command", bound=Callable[..., Any])
Flag = Callable[[Command], Command]

FILE = click.Path(path_type=Path, readable=False)
file_option = partial(option, type=FILE, metavar="FILE")


class Count(click.ParamType):  # type: ignore[type-arg]
    """Accept 1e6 as well as 1000000. The library says which numbers it allows."""

    name = "count"

    def convert(self, value: str, param: object, ctx: object) -> int | float:
        for kind in (int, float):
            with contextlib.suppress(ValueError):
                return kind(value)
        raise click.BadParameter(f"must be a number such as 1000 or 1e6, got {value!r}")


def together(*flags: Flag[Any]) -> Flag[Any]:
    def add(command: Command) -> Command:
        for flag in reversed(flags):
            command = flag(command)
        return command

    return add


def choice(words: str) -> click.Choice[str]:
    return click.Choice(words.split(), case_sensitive=False)


def output(formats: str, out: str, plot: str) -> Flag[Any]:
    default = "Default: table, or what --out ends in."
    return together(
        option("--format", "form", type=choice(formats), help=default),
        file_option("--out", help=out),
        file_option("--plot", help=f"Draw {plot}, as .png, .svg or .pdf."),
    )


results = partial(output, "table csv json xlsx", "Write here, not to standard output.")
reports = partial(output, "table csv json xlsx html", "Write here, not to standard output.")
model_output = partial(output, "table csv json", "Save the model here, as JSON, for --model.")
notation = together(
    option("--today", metavar="DATE", help="The day from which dates count, such as 2025-04-03."),
    option("--decimal", type=choice("point comma"), help="Settles a number like 1,234."),
    option("--date-order", type=choice("dmy mdy ymd"), help="Settles a date like 03/04/2025."),
)
reading = together(
    notation,
    option("--sheet", metavar="NAME", help="The sheet of a workbook that has several."),
    option("--ignore", metavar="COLUMN", multiple=True, help="Skip a column. Repeatable."),
    option(
        "--map", metavar="FIELD=COLUMN", multiple=True,
        help="Read a field from the column with this title or number. Repeatable.",
    ),
)  # fmt: skip
carry = together(
    option("--rate", metavar="RATE", help="The interest rate, as 0.03 or 3%. Default: 0."),
    option("--div", metavar="YIELD", help="The dividend yield. Default: 0."),
)
threads = option(
    "--threads", type=Count(), help="Default: every core. The result is the same for any."
)
simulation = together(
    option("--seed", type=int, help="Any whole number from 0. Default: drawn, and reported."),
    option("--scheme", metavar="NAME", help="exact, broadie-kaya, qe, euler or milstein."),
    option("--steps", type=Count(), help="Equal steps to expiry. Default: as needed."),
    option("--sampling", metavar="NAME", help="pseudo, antithetic, stratified, lhs, sobol."),
    threads,
)
pricing = together(
    file_option("--model", "saved", help="A saved model, which fills each row's empty cells."),
    file_option("--contracts", help="A Python file, which is run. Rows may name its Contracts."),
    file_option("--fixings", help="A history of closes, for trades that began before today."),
    option("--calendar", metavar="CODE", help="Rolls schedules from a start_date, such as XNYS."),
    option("--paths", type=Count(), help="For each trade. Default: a second's work or less."),
    option("--tol", type=float, help="Run to this standard error. --paths is then a cap."),
    simulation,
    option("--reduction", metavar="NAMES", help="none, or any of conditional,control,importance."),
    option("--basis", metavar="BASIS", help="For early exercise: cells, or a degree."),
)
on_a_book = together(
    click.argument("book", type=FILE),
    pricing,
    option(
        "--scheduler",
        metavar="ADDRESS",
        help="Run the paths on this Dask cluster: tcp://HOST:8786.",
    ),
    reading,
)
which = option(
    "--which",
    metavar="NAMES",
    help="Add these Greeks, such as delta,parallel_vega,model.kappa, or all.",
)
scenarios = together(
    option(
        "--ladder", metavar="FIELD=MOVES", multiple=True,
        help="Move one field, as in spot=-10%,+10% or SPX.vol=-5%,+5%. Repeatable.",
    ),
    option(
        "--stress", metavar="TEST", multiple=True,
        help='Move several at once, as in "crash: spot=-20% vol=+10%". Repeatable.',
    ),
)  # fmt: skip
risk = together(
    option(
        "--horizon",
        metavar="TIME",
        default="10/252",
        help="Years, a tenor or a date. Default: 10/252.",
    ),
    option("--level", metavar="LEVEL", default="99%", help="Of the value at risk. Default: 99%."),
)


def exposure(level: str) -> Flag[Any]:
    return together(
        option("--times", metavar="LIST", help='monthly or the like, or a list such as "3M 1Y".'),
        option(
            level,
            "pfe_level",
            metavar="LEVEL",
            default="95%",
            help="Of the potential exposure. Default: 95%.",
        ),
        option(
            "--hazard", metavar="RATE", help="The yearly rate of default, or a curve. Adds the CVA."
        ),
        option("--recovery", metavar="SHARE", default="40%", help="On default. Default: 40%."),
    )
