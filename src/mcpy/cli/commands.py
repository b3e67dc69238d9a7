"""The subcommands, with their flags and their help. This loads no numerical library."""

import importlib
from typing import Any

import click

from mcpy.cli import flags


class _LazyCommand(click.Command):
    """A subcommand that calls `run` in the module of its own name, which it imports only then."""

    def invoke(self, ctx: click.Context) -> int:
        from mcpy.base.progress import showing

        with showing():
            return int(importlib.import_module(f"mcpy.cli.{self.name}").run(ctx.params))


def _subcommand(*examples: str) -> flags.Flag[Any]:
    return mcpy.command(cls=_LazyCommand, epilog=_examples(*examples))


def _examples(*lines: str) -> str:
    return "\b\nExamples:\n" + "\n".join(f"  mcpy {line}" for line in lines)


def _version(context: click.Context, _: object, wanted: bool) -> None:
    if wanted:
        from mccore import __version__

        click.echo(f"mcpy {__version__}")
        context.exit()


@click.group(
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    epilog=_examples(
        "price examples/book.csv",
        "calibrate Heston examples/quotes.csv --out heston.json",
        "price examples/trades.csv --model heston.json --greeks",
    ),
)
@click.option(
    "--version", is_flag=True, is_eager=True, expose_value=False, callback=_version,
    help="Show the version and exit.",
)  # fmt: skip
def mcpy() -> None:
    """Monte Carlo option pricing, from CSV files and workbooks.

    Results go to standard output, and messages to standard error. The exit code is 0 on success, 1
    if check or reproduce finds a difference, 2 for bad input and 130 after Ctrl-C.
    """


@_subcommand(
    "price examples/book.csv --paths 1e6 --seed 1",
    "price examples/trades.csv --model examples/heston.json --greeks --out prices.xlsx",
    "price examples/notes.csv --contracts examples/contracts.py",
)
@click.option(
    "--greeks",
    is_flag=True,
    help="Add delta, gamma, vega, theta and rho, per 1.0. Heston's vega moves only "
    "the root of v0: for the whole volatility, use --which parallel_vega.",
)
@flags.which
@flags.on_a_book
@flags.reports("six trades at most: exercise boundaries first, then fan charts")
def price() -> None:
    """Price every trade in a book.

    BOOK has one trade a row. Its columns are id, model, product and the fields of those models and
    products, such as spot, vol, strike and expiry. Cells that a row does not need stay empty.
    Any other column passes through to the results.

    A column quantity adds each position's value, and the totals. With a saved market, a column
    asset names each trade's assets. A trade that began before today reads its past from --fixings.

    A time is years, a tenor such as 3M, or a date. A list is written 100 96, a matrix 1 0.5; 0.5 1,
    a curve as time:value, 6M:25% 1Y:20%, and cash dividends as time:cash. A list of dates may also
    be daily, weekly, monthly, quarterly, semiannual or annual, from the row's start_date or else
    from today, up to its expiry.

    With --contracts, a row's product may be the name of a Contract in that file. Its params and
    fixed keywords are then columns, and an empty cell keeps the file's value.

    In the table, an analytic price with ~ is approximate, and - means that there is none.
    """


_DESK = "examples/desk.csv --model examples/market.json --fixings examples/fixings.csv"


@_subcommand(f"scenarios {_DESK}", f'scenarios {_DESK} --stress "crash: spot=-20% vol=+10%"')
@flags.scenarios
@flags.on_a_book
@flags.reports("each ladder, and the stress tests")
def scenarios() -> None:
    """Value a book along ladders and under stress tests.

    BOOK is as for price. A field is spot, vol or rate, which move in every asset, or any other
    field of a model, such as kappa. Put an asset's name before it, as in SPX.spot, to move that
    asset alone. A percentage moves a spot in proportion, and is added to any other field.

    The default is a ladder of the spots and one of the volatilities.
    """


@_subcommand(f"risk {_DESK} --horizon 1/252 --level 97.5%")
@flags.risk
@flags.on_a_book
@flags.reports("the profit and loss, and the largest contributions")
def risk() -> None:
    """Find a book's value at risk, and each position's part in it.

    BOOK is as for price, and all of its rows must have one model, such as a saved market. The paths
    are the real world's, and --paths counts those of the whole book.
    """


@_subcommand(f"exposure {_DESK} --times quarterly --hazard 2%")
@flags.exposure("--level")
@flags.on_a_book
@flags.reports("the exposure by date")
def exposure() -> None:
    """Find a book's expected and potential exposure, and its CVA.

    BOOK is as for price, and all of its rows must have one model, such as a saved market. All of
    its positions are netted, and --paths counts those of the whole book.
    """


@_subcommand(f"report {_DESK} --out report.html")
@flags.which
@flags.scenarios
@flags.risk
@flags.exposure("--pfe-level")
@flags.on_a_book
@flags.output("table xlsx html", "Write here, not to standard output.", "the report's pictures")
def report() -> None:
    """Write a book's values, Greeks, scenarios, risk and exposure.

    BOOK is as for price. --out may be a workbook, or a page with pictures that needs no other file.
    """


@_subcommand(
    "simulate GBM spot=100 vol=20% rate=3% --expiry 2Y --times quarterly",
    "simulate examples/heston.json --times weekly --out paths.csv --plot fan.png",
)
@click.argument("model")
@click.argument("fields", nargs=-1, metavar="[FIELD=VALUE]...")
@click.option("--expiry", metavar="TIME", help="The end of a schedule. Default: 1Y.")
@click.option(
    "--times", default="monthly", metavar="LIST",
    help='daily, weekly, monthly (the default), quarterly, or a list such as "3M 1Y".',
)  # fmt: skip
@click.option("--paths", type=flags.Count(), default="10000", help="Default: 10000.")
@click.option(
    "--measure", type=flags.choice("risk-neutral real"), default="risk-neutral",
    help="The real world's drift is higher by the model's premium. Default: risk-neutral.",
)  # fmt: skip
@flags.simulation
@flags.notation
@flags.results("a fan chart, and the last prices against the lognormal")
def simulate() -> None:
    """Simulate a model's paths.

    MODEL is a model's name or a saved model. Each FIELD=VALUE sets a field, written as in a book.
    The table gives the mean and some quantiles on each date. The other formats give every path,
    with a row for each path and date.
    """


@_subcommand(
    "fit Schwartz examples/history.csv --out oil.json --plot oil.png",
    "fit Merton examples/history.csv --rate 3% --format json",
)
@click.argument("model")
@click.argument("history", type=flags.FILE)
@click.option(
    "--column", metavar="NAME", multiple=True,
    help="The column of prices, or their ticker. Repeatable.",
)  # fmt: skip
@click.option("--maturities", metavar="LIST", help='Times to delivery, such as "1M 6M 1Y".')
@click.option(
    "--period", metavar="TIME",
    help="The time between prices, such as 1/252 or monthly. Default: as the dates show.",
)  # fmt: skip
@flags.carry
@flags.reading
@flags.model_output("the history with a forecast, and its returns against the lognormal")
def fit() -> None:
    """Fit a model to a history of prices.

    MODEL is GBM, OU, Dias, Schwartz, Merton, Marlim or Empirical. HISTORY has a column of dates and
    one of prices, in any order and with any gaps. Each field gets a standard error. Several
    --column flags give a Market of correlated assets. SchwartzSmith takes a column of futures
    prices for each of its --maturities.
    """


@_subcommand(
    "calibrate Heston examples/quotes.csv --out heston.json --plot smile.png",
    "calibrate LocalVol examples/chain.csv --out model.json --plot surface.png",
    "calibrate StochasticLocalVol examples/chain.csv --fixed sigma=0.4 --out model.json",
)
@click.argument("model")
@click.argument("quotes", type=flags.FILE)
@click.option("--spot", metavar="PRICE", help="Today's price. Default: as the file states.")
@click.option("--expiry", metavar="TIME", help="Every option's expiry, if the file gives none.")
@click.option("--underlying", metavar="TICKER", help="The one to read, if the file has several.")
@flags.carry
@click.option(
    "--fixed", metavar="FIELD=VALUE", multiple=True, help="Hold a field at a value. Repeatable."
)
@flags.file_option("--start", help="A saved model, from whose fields the search starts.")
@click.option("--equal-weights", is_flag=True, help="Do not balance a chain over its expiries.")
@flags.reading
@flags.model_output("the smiles with the quotes, and any local volatility")
def calibrate() -> None:
    """Fit a model to the quotes of European options.

    MODEL is Heston, Bates, SVCJ, Merton, LocalVol or StochasticLocalVol. The last two reprice the
    quotes. QUOTES is a vendor's option chain, a list with the columns strike, expiry and
    implied_vol, or a grid. It may hold prices, or bids and asks. The spot, the rates and today's
    date come from the flags, or else the file, or else put-call parity.
    """


@_subcommand("check", "check examples/book.csv --paths 1e5 --plot error.png")
@click.argument("book", type=flags.FILE, required=False)
@flags.pricing
@flags.reading
@flags.results("each scheme's error against time, for the first four trades")
def check() -> None:
    """Compare each price with a NumPy simulation and a formula.

    BOOK is as for price. Without one, it checks Broadie and Kaya's four cases. The exit code is 1
    if any two prices are more than 4.5 standard errors apart.
    """


@_subcommand("reproduce --quick", "reproduce broadie-kaya --plot error.png")
@click.argument(
    "sources", nargs=-1, type=flags.choice("broadie-kaya mcdonald maya dias"), metavar="[SOURCE]..."
)
@click.option("--quick", is_flag=True, help="Fewer paths and steps: seconds, and not a minute.")
@click.option("--seed", type=int, default=1, help="Default: 1.")
@flags.threads
@flags.results("the sources' computed figures")
def reproduce() -> None:
    """Compute the published tables again, with a verdict on each.

    SOURCE is broadie-kaya, mcdonald, maya or dias, and the default is all four. The exit code is 1
    if any result fails.
    """
