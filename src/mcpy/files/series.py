"""Choose the prices in a history: their column and, where there are several tickers, their own."""

import itertools
import re
from collections.abc import Sequence
from typing import NamedTuple

from mcpy.base import warn
from mcpy.files.faults import FileError, listed, location, quoted
from mcpy.files.header import Column, is_datum
from mcpy.files.market_titles import hinted_field
from mcpy.files.names import by_key, key_of, nearest, words_of
from mcpy.files.numbers import Numbers, is_missing, is_number
from mcpy.files.stamps import SAMPLED
from mcpy.files.table import ROW_NUMBER, Table, columns_called

# The titles of columns of prices, in order of preference.
_PRICES = """adj_close adjusted_close price close settle last spot close/last close_price
    closing_price closing px_last last_price px_settle settlement settlement_price settle_price
    adjusted ltp schlusskurs schluss zuletzt letzter kurs preis cloture dernier cours prix cierre
    ultimo precio chiusura prezzo fechamento preco slotkoers slot koers prijs zamkniecie ostatnio
    cena stangningskurs sluttkurs lukkekurs \u0446\u0435\u043d\u0430 \u6536\u76d8 value obs_value
    nav prc wert valeur valor valore"""
RANK_OF_PRICE = {key_of(title): rank for rank, title in enumerate(_PRICES.split())}
CHECKED_TITLES = 4  # the first of those titles, of which a misspelling is reported
_TICKERS = by_key({
    "always": "ticker symbol tic ric isin cusip security instrument pair",
    "where dates repeat": "permno asset stock code name series series_id contract commodity id",
})  # fmt: skip
_VOLUMES = by_key({"": "volume vol px_volume volumen wolumen turnover open_interest oi change chg"})
BAR_TITLES = {"open", "high", "low", *_VOLUMES}
_ADJUSTED = re.compile(
    r"(?:split|div(?:idend)?)?adj(?:usted)?|bereinigt(?:er)?|ajust(?:ad[oa]|ee?)|rettificat[oa]"
)
_SYMBOL = re.compile(r"\^?[A-Z]{2,5}(?:[.-][A-Z]{1,3})?|[A-Z]")
_QUOTES = {"bid", "ask", "mid", "iv"}


class Series(NamedTuple):
    name: str
    column: Column
    ticker: str | None = None  # that marks its rows, in a long table


class Chooser:
    """A long table has a column of tickers. A wide one has them in a second row of its header."""

    def __init__(self, table: Table, times: Sequence[Column], days: Sequence[str]) -> None:
        self.table = table
        others = [x for x in table.columns if x not in times and x.title != ROW_NUMBER]
        self.ticker_column = _ticker_column(table, others, days)
        cells = table.cells(self.ticker_column) if self.ticker_column else []
        self.tickers = list(dict.fromkeys(cells))
        runs = sum(1 for _ in itertools.groupby(cells))
        # One ticker may take over from another, as when a company is renamed.
        self.are_successive = runs == len(self.tickers) and 0 < len(set(days)) == len(days)
        others = [x for x in others if x != self.ticker_column or x.field == "price"]
        self.columns = [x for x in others if x.title or any(table.cells(x, SAMPLED))]
        if not self.columns:
            raise table.fault("there is no column of prices")

    def named(self, wanted: str | None) -> Series:
        """Return the series that --column names, or else the only one."""
        if wanted is None:
            if len(tickers := self._tickers_in_titles()) > 1:
                raise self._several(tickers)
            if tickers:
                return self.named(tickers[0])
            return self._only(self._best(self.columns))
        called = columns_called(self.columns, wanted)
        tickers = [x for x in self.tickers if x == wanted]
        tickers = tickers or [x for x in self.tickers if x.lower() == wanted.lower()]
        if tickers and not (called and len(self.tickers) == 1):
            return self._only(self._best(self.columns), tickers[0])
        if called:
            return self._only(called)
        if own := [x for x in self.columns if _is_labelled(x, wanted)]:
            return self._only(self._best(own, wanted))._replace(name=wanted)
        prices = self._ranked(self.columns)
        names = self.tickers if len(self.tickers) > 1 else _labels(prices) * (len(prices) > 1)
        choices = listed(names or (column.name for column in self.columns))
        raise FileError(
            f"{self.table.path}: --column must be one of {choices}, got {quoted(wanted)}"
        )

    def every(self) -> list[Series]:
        """Return the prices of each ticker, or else every column of prices."""
        if len(self.tickers) > 1:
            return [self.named(ticker) for ticker in self.tickers]
        if len(prices := self._ranked(self.columns)) > 1:
            return list(map(Series, _labels(prices), prices))
        return [Series(x.name, x) for x in self._numeric(self.columns)]

    def _only(self, columns: Sequence[Column], ticker: str | None = None) -> Series:
        several = _labels(columns) if len(columns) > 1 else [] if ticker else self.tickers
        if len(several) > 1 and len(columns) == 1 and self.are_successive:
            where = location(self.table.path, self.table.line)
            cause = f"the tickers {listed(several)} follow one another, and are read as one"
            warn(f"{where}: {cause}. If they are different assets, choose one with --column.")
        elif len(several) > 1:
            advice = f" Give their prices with --map price={quoted(columns[0].name)}."
            raise self._several(several, advice * (_rank(columns[0]) is None))
        return Series(ticker or columns[0].name, columns[0], ticker)

    def _several(self, tickers: Sequence[str], more: str = "") -> FileError:
        advice = "Choose one with --column, or several for a market."
        return self.table.fault(f"there are prices of {listed(tickers)}. {advice}{more}")

    def _tickers_in_titles(self) -> list[str]:
        """Return the tickers of bars such as AAA.Open and AAA.Close, or of AAPL, SPOT and MSFT."""
        ranked = self._ranked(self.columns)
        if [(column.title, column.field) for column in ranked] == [("SPOT", "")]:
            others = [x for x in self._numeric(self.columns) if x.key not in BAR_TITLES | _QUOTES]
            titles = [x.title for x in others if not hinted_field(x.title)]
            return titles if len(titles) > 1 and all(map(_SYMBOL.fullmatch, titles)) else []
        keys = {column.key for column in self.columns}
        stems = [
            x.title[:-5].strip("._ ") for x in self.columns if x.title.lower().endswith("close")
        ]
        parts = "open", "high", "low", "volume", "adjusted"
        return [] if ranked else [x for x in stems if keys & {key_of(x) + y for y in parts}]

    def _ranked(self, columns: Sequence[Column], ticker: str = "") -> list[Column]:
        """Return the columns with the most preferred title."""
        ranks = {x: rank for x in columns if (rank := _rank(x, ticker)) is not None}
        for column in [x for x in ranks if x.key == "adjusted" and not x.field]:
            if not any(is_number(x) and x not in ("0", "1") for x in self.table.cells(column)):
                del ranks[column]  # it only says whether the prices are adjusted
        return [column for column, rank in ranks.items() if rank == min(ranks.values())]

    def _best(self, columns: Sequence[Column], ticker: str = "") -> list[Column]:
        ranked = self._ranked(columns, ticker)
        best = _rank(ranked[0], ticker) if ranked else len(RANK_OF_PRICE)
        for column in (x for x in columns if _rank(x, ticker) is None):
            meant = nearest(
                column.key, _PRICES.split()[: min(max(int(best or 0), 0), CHECKED_TITLES)]
            )
            if meant and key_of(meant) not in column.key and _is_near_by_word(column, meant):
                advice = "If not, choose the prices with --column."
                fault = f"unknown column {quoted(column.name)}. Did you mean {quoted(meant)}?"
                raise self.table.fault(f"{fault} {advice}")
        if ranked:
            return ranked
        if {"o", "h", "l", "c"} <= {column.key for column in columns}:
            return [column for column in columns if column.key == "c"]
        numeric = self._numeric(columns) or list(columns)
        filled = [x for x in numeric if self.table.is_filled(x)] or numeric
        if found := filled if len(filled) == 1 else self._close_of_bars(filled):
            return found
        advice = f"Choose the prices with --column, from {listed(x.name for x in columns)}."
        cause = "no column is named price or close" if columns[0].title else "there is no header"
        raise self.table.fault(f"{cause}. {advice}")

    def _numeric(self, columns: Sequence[Column]) -> list[Column]:
        """Return the columns that could hold prices."""

        def has_numbers(column: Column) -> bool:
            cells = [x for x in self.table.cells(column, SAMPLED) if not is_missing(x)]
            return not cells or any(map(is_number, cells))

        return [x for x in columns if x.key not in _VOLUMES and has_numbers(x)]

    def _close_of_bars(self, columns: Sequence[Column]) -> list[Column]:
        """Without a header, four columns that behave as open, high, low and close are those."""
        if len(columns) < 4 or any(column.title for column in columns):
            return []
        samples = [self.table.cells(column, SAMPLED) for column in columns[:4]]
        numbers = Numbers.of(None, self.table.separator, itertools.chain(*samples))
        try:
            bars = [list(map(numbers.read, bar)) for bar in zip(*samples, strict=True)]
        except ValueError:
            return []
        if not all(bar[1] == max(bar) and bar[2] == min(bar) for bar in bars):
            return []
        warn(
            f"{self.table.path}: there is no header, so the prices are taken to be open, high, low "
            f"and close, and column {columns[3].name} is used. Choose another with --column."
        )
        return [columns[3]]


def _rank(column: Column, ticker: str = "") -> float | None:
    """Return a title's place among those of prices. It may include the ticker, as in AAA.Close."""
    if column.field == "price":
        return -1
    keys = [key_of(column.title), column.key, *map(key_of, column.labels)]
    keys += [column.key.removeprefix(key_of(ticker)), column.key.removesuffix(key_of(ticker))]
    if column.key in BAR_TITLES:
        return None
    return next((rank for rank in map(_rank_of_key, keys) if rank is not None), None)


def _rank_of_key(key: str) -> float | None:
    """However it is worded, an adjusted price ranks next after an adjusted close."""
    rank = RANK_OF_PRICE.get(key)
    bare = RANK_OF_PRICE.get(_ADJUSTED.sub("", key), rank)
    if bare is None or not _ADJUSTED.search(key) or rank in (0, 1):
        return rank
    return 1 + bare / len(RANK_OF_PRICE)


def _is_near_by_word(column: Column, title: str) -> bool:
    """`A.Close` is two edits from `adj_close`, but its first word is no misspelling of "adj"."""
    typed, meant = words_of(column.title), words_of(title)
    pairs = zip(typed, meant, strict=False)
    return len(typed) != len(meant) or all(nearest(word, [other]) for word, other in pairs)


def _is_labelled(column: Column, ticker: str) -> bool:
    texts = [*column.labels, *(label.split()[0] for label in column.labels), column.unit]
    key = key_of(ticker)
    return bool(key) and (key in map(key_of, texts) or _rank(column) != _rank(column, ticker))


def _labels(columns: Sequence[Column]) -> list[str]:
    """Return what tells these columns apart: a row of the header, or else their positions."""
    layers = zip(*((column.title, *column.labels) for column in columns), strict=False)
    distinct = (list(layer) for layer in layers if len(set(layer)) == len(columns))
    return next(distinct, [str(column.at + 1) for column in columns])


def _ticker_column(table: Table, columns: Sequence[Column], days: Sequence[str]) -> Column | None:
    """Find the tickers by their title, or as words that tell apart the rows of one date."""
    if mapped := [column for column in columns if column.field == "ticker"]:
        return mapped[0]
    columns = [column for column in columns if not column.field]
    named = [x for x in columns if x.key in _TICKERS and len(columns) > 1]
    named.sort(key=lambda x: _TICKERS[x.key] != "always")
    words = [x for x in columns if not any(map(is_datum, table.cells(x, SAMPLED)))]
    if (count := len(set(days))) < len(days):
        for column in (*named, *words):
            if len(set(zip(days, table.cells(column), strict=True))) > count:
                return column
    for column in (x for x in (*named, *words) if x in words and len(columns) > 1):
        cells = table.cells(column)
        if all(cells) and (_TICKERS.get(column.key) == "always" or _take_turns(column, cells)):
            return column
    return None


def _take_turns(column: Column, cells: Sequence[str]) -> bool:
    """Say whether a few names each have one run of rows, and are titled or written as tickers."""
    runs = [name for name, _ in itertools.groupby(cells)]
    are_tickers = column.key in _TICKERS or all(len(x) > 1 and _SYMBOL.fullmatch(x) for x in runs)
    return are_tickers and 1 < len(runs) == len(set(runs)) <= len(cells) / 2
