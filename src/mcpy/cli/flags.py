"""The flags that several commands share. This loads no numerical library."""

import contextlib
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import click

Command = TypeVar("Command", bound=Callable[..., Any])
Flag = Callable[[Command], Command]

FILE = click.Path(path_type=Path, readable=False)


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


def choice(*words: str) -> click.Choice[str]:
    return click.Choice(words, case_sensitive=False)


def output(formats: str, out: str, plot: str) -> Flag[Any]:
    return together(
        click.option(
            "--format", "form", type=choice(*formats.split()),
            help="Default: table, or what --out ends in.",
        ),
        click.option("--out", type=FILE, metavar="FILE", help=out),
        click.option(
            "--plot", type=FILE, metavar="FILE", help=f"Draw {plot}, as .png, .svg or .pdf."
        ),
    )  # fmt: skip


results = partial(output, "table csv json xlsx", "Write here, not to standard output.")
model_output = partial(output, "table csv json", "Save the model here, as JSON, for --model.")
notation = together(
    click.option(
        "--today", metavar="DATE", help="The day from which dates count, such as 2025-04-03."
    ),
    click.option("--decimal", type=choice("point", "comma"), help="Settles a number like 1,234."),
    click.option(
        "--date-order", type=choice("dmy", "mdy", "ymd"), help="Settles a date like 03/04/2025."
    ),
)
reading = together(
    notation,
    click.option("--sheet", metavar="NAME", help="The sheet of a workbook that has several."),
    click.option("--ignore", metavar="COLUMN", multiple=True, help="Skip a column. Repeatable."),
)
carry = together(
    click.option("--rate", metavar="RATE", help="The interest rate, as 0.03 or 3%. Default: 0."),
    click.option("--div", metavar="YIELD", help="The dividend yield. Default: 0."),
)
threads = click.option(
    "--threads", type=Count(), help="Default: every core. The result is the same for any."
)
simulation = together(
    click.option("--seed", type=int, help="Any whole number from 0. Default: drawn, and reported."),
    click.option("--scheme", metavar="NAME", help="exact, broadie-kaya, qe, euler or milstein."),
    click.option("--steps", type=Count(), help="Equal steps to expiry. Default: as needed."),
    click.option("--sampling", metavar="NAME", help="pseudo, antithetic, stratified, lhs, sobol."),
    threads,
)
pricing = together(
    click.option(
        "--model", "saved", type=FILE, metavar="FILE",
        help="A saved model, which fills each row's empty cells.",
    ),
    click.option("--paths", type=Count(), help="For each trade. Default: a second's work or less."),
    click.option("--tol", type=float, help="Run to this standard error. --paths is then a cap."),
    simulation,
    click.option(
        "--reduction", metavar="NAMES", help="none, or any of conditional,control,importance."
    ),
    click.option("--basis", metavar="BASIS", help="For early exercise: cells, or a degree."),
)  # fmt: skip
