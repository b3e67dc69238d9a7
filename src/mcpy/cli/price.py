"""`mcpy price`: price every trade in a book."""

import argparse
import os
import sys
import warnings
from pathlib import Path

from mcpy.dates import make_grid
from mcpy.estimate import Estimate
from mcpy.exercise.basis import HIGHEST_DEGREE, Basis, checked_basis
from mcpy.files.book import Trade, read_book
from mcpy.files.results import FORMATS, write_whole
from mcpy.files.table import FileError
from mcpy.grids import Timetable, choose_grid
from mcpy.options import REDUCTIONS, SAMPLINGS, choose_method, choose_seed
from mcpy.pricing.price import Options, price


def number(text: str) -> int | float:
    """Accept 1e6 as well as 1000000. `price` says which numbers it allows."""
    try:
        return int(text)
    except ValueError:
        return float(text)


def reductions(text: str) -> str | list[str]:
    if text in ("auto", "none"):
        return [] if text == "none" else text
    if not set(text.split(",")) <= set(REDUCTIONS):
        allowed = ", ".join(REDUCTIONS)
        raise argparse.ArgumentTypeError(f"must be auto, none or any of {allowed}, got {text!r}")
    return text.split(",")


def basis(text: str) -> Basis:
    try:
        return checked_basis(text if text == "auto" else int(text))
    except ValueError:
        allowed = f"auto or a whole number from 0 to {HIGHEST_DEGREE}"
        raise argparse.ArgumentTypeError(f"must be {allowed}, got {text!r}") from None


def add_command(commands: "argparse._SubParsersAction[argparse.ArgumentParser]") -> None:
    parser = commands.add_parser(
        "price",
        help="price every trade in a CSV file",
        description="Price every trade in a CSV file. Its columns are id, model, product and the "
        "fields of those models and products. Cells that a row does not need stay empty. A list is "
        "written 100 96, a matrix 1 0.5; 0.5 1, a curve as time:value, 0.5:0.25 1:0.2, and cash "
        "dividends as time:cash. Dates may also be daily, weekly, monthly or quarterly, up to the "
        "row's expiry. In the table, "
        "an analytic price with ~ is approximate, and - means that there is none.",
        epilog="example: mcpy price examples/book.csv --paths 1e6 --seed 1",
        allow_abbrev=False,
    )
    add = parser.add_argument
    add("book", type=Path, metavar="BOOK", help="a CSV file with one trade a row")
    add("--paths", type=number, help="for each trade (default: a second's work or less)")
    add("--tol", type=float, help="run until the standard error is this. --paths is then a cap")
    add("--seed", type=int, help="any whole number from 0 (default: drawn, and reported)")
    add("--scheme", default="auto", help="auto, exact, broadie-kaya, qe, euler or milstein")
    add("--steps", type=number, help="equal steps to expiry (default: to suit the scheme)")
    add("--sampling", default="auto", help=f"auto, {', '.join(SAMPLINGS)}")
    some = ",".join(REDUCTIONS)
    add("--reduction", type=reductions, default="auto", help=f"auto, none, or any of {some}")
    add(
        "--basis",
        type=basis,
        default="auto",
        help="for early exercise: auto, or a polynomial degree",
    )
    add("--threads", type=number, help="default: every core. The result is the same for any")
    add("--format", choices=FORMATS, help="default: table, or what --out ends in")
    add("--out", type=Path, metavar="FILE", help="write here, not to standard output")
    parser.set_defaults(run=run)


def run(given: argparse.Namespace) -> None:
    trades = read_book(given.book)
    _check_before_pricing(given, trades)
    options = Options(
        paths=given.paths,
        tol=given.tol,
        seed=choose_seed(given.seed),
        scheme=given.scheme,
        steps=given.steps,
        sampling=given.sampling,
        reduction=given.reduction,
        basis=given.basis,
        threads=given.threads,
    )
    priced = [(trade, _price(trade, options, given.book)) for trade in trades]

    ending = given.out.suffix.lower().removeprefix(".") if given.out else ""
    text = FORMATS[given.format or (ending if ending in FORMATS else "table")](priced)
    try:
        if given.out:
            write_whole(given.out, text)
        else:
            encoding = sys.stdout.encoding or "utf-8"  # it may lack a letter of an id
            print(text.encode(encoding, "backslashreplace").decode(encoding), end="", flush=True)
    except BrokenPipeError:  # the reader has all that it wants
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except OSError as error:
        raise FileError(f"{given.out or 'standard output'}: {error.strerror}") from None


def _check_before_pricing(given: argparse.Namespace, trades: list[Trade]) -> None:
    out = given.out
    if out and (out.is_dir() or not os.access(out if out.exists() else out.parent, os.W_OK)):
        raise FileError(f"--out must be a file in a folder that can be written to, got {out}")
    if out and out.exists() and out.samefile(given.book):
        raise FileError(f"--out must not be the book itself, got {out}")
    if out and out.suffix.lower() in (".xls", ".xlsx"):
        raise FileError(f"--out must be a text file, such as prices.csv, got {out}")
    make_grid([0], given.steps)  # a bad count is no row's fault
    faults = []
    for trade in trades:
        try:
            model, products = trade.model, [trade.product]
            method = choose_method(model, products, given.scheme, "auto", given.reduction)
            if given.steps is not None:
                choose_grid(model, method, Timetable.of(products, model), given.steps, paths=2)
        except ValueError as error:
            faults.append(f"{given.book}, line {trade.line}: {error}".replace("() for", "none for"))
    if faults:
        raise FileError("\n".join(faults))


def _price(trade: Trade, options: Options, book: Path) -> Estimate:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        estimate = price(trade.product, trade.model, **options)
    for warning in caught:
        print(f"{book}, line {trade.line}: warning: {warning.message}", file=sys.stderr)
    return estimate
