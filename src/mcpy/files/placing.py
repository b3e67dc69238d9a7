"""Place each trade of a book on its own assets, and in time."""

import datetime
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

from mcpy.files.book_columns import BookColumns
from mcpy.files.cells import Cells
from mcpy.files.faults import listed
from mcpy.files.fixings import Closes, Dating
from mcpy.files.numbers import is_missing
from mcpy.files.positions import ASSET, QUANTITY, assets_in, labels_in, names_any
from mcpy.files.schedules import Schedules
from mcpy.models import Model
from mcpy.pricing.holdings import Holding, Holdings
from mcpy.products import Product, UserFunction, check_pair
from mcpy.products.portfolio import Position
from mcpy.tracing.errors import ContractError


class Placed(NamedTuple):
    product: Product
    model: Model  # of its own assets
    asset: str | tuple[str, ...] | None
    label: str
    holding: Holding


class Placing:
    def __init__(
        self, cells: Cells, columns: BookColumns, saved: Model | None, closes: Closes,
        calendar: str | None,
    ) -> None:  # fmt: skip
        self.columns, self.names = columns.position, saved._names if saved else ()
        labels = columns.table.cells(self.columns[ASSET]) if ASSET in self.columns else []
        self.dating = Dating(cells.times.today, closes, [each for each in labels if each])
        # A column that names none of the market's assets is the desk's own remark.
        self.is_remark = bool(any(labels) and self.names and not names_any(labels, self.names))
        days = {
            day for each in (*closes.values(), *(saved._closes if saved else ())) for day in each
        }
        self.schedules = Schedules(cells.of_products, calendar, days)
        self.is_dated = bool(days or (saved and saved.today))  # do its models need a today?
        self.holdings: dict[Model, Holdings] = {}
        self.with_closes: dict[Model, Model] = {}

    def cells_in(self, row: Sequence[str]) -> dict[str, str]:
        cells = {name: row[x.at] for name, x in self.columns.items() if x.at < len(row)}
        return {
            x: cell for x, cell in cells.items() if cell and (x == QUANTITY or not is_missing(cell))
        }

    def expect(self, products: Iterable[Product]) -> None:
        """If any of the book's products needs a today, every model gets one."""
        self.is_dated |= bool(self.dating.today) and any(map(_needs_today, products))

    def place(self, product: Product, model: Model, cell: str) -> Placed:
        """Refuse a trade that cannot be priced, as for want of a fixing."""
        if self.is_dated:
            model = self.dating.of(model, labels_in(cell, len(model._spots)))
        if self.is_remark and cell:
            with suppress(ValueError):
                return self._placed(product, model, None, "")
        if not (model._names and cell):
            return self._placed(product, model, None, cell)
        try:
            asset = assets_in(cell, model._names)
        except ValueError as error:
            raise ValueError(f"{ASSET} {error}") from None
        return self._placed(product, model, asset, "")

    def _placed(
        self, product: Product, whole: Model, asset: str | tuple[str, ...] | None, label: str
    ) -> Placed:
        if whole not in self.holdings:
            self.holdings[whole] = Holdings(whole)
        try:
            holding = self.holdings[whole].of(Position(product, asset=asset))
            check_pair(holding.product, holding.model)
        except ContractError:
            raise
        except ValueError as error:
            raise ValueError(self._in_the_files_words(str(error), label)) from None
        product = product._for_one_asset() if isinstance(asset, str) else product
        return Placed(product, self._with_closes(holding), asset, label, holding)

    def _in_the_files_words(self, message: str, label: str) -> str:
        """Give the advice of `Past.lacks` and `Product._check_assets` as flags and columns."""
        if not message.startswith("history must hold the close"):
            advice = "use its own model, or a Position or a Contract that names it"
            return message.replace(advice, 'name it in a column "asset"')
        message = message.replace("history", "the file of --fixings", 1)
        message = message.replace("the asset", repr(label) if label else "the asset", 1)
        if "got none" in message:
            names = list(filter(None, self.dating.closes))
            advice = f"It has the closes of {listed(names)}." if names else "Give one for it."
            return f"{message.partition('got none')[0]}got none. {advice}"
        if self.schedules.calendar or "closes of" in message:
            return message
        advice = "If a schedule falls on a holiday, give --calendar."
        return f"{message.partition('. It is a')[0].removesuffix('.')}. {advice}"

    def _with_closes(self, holding: Holding) -> Model:
        """Return the model of a trade's own assets, with the history that it needs if alone."""
        model, whole = holding.model, holding.whole
        if model is whole or not whole.history:
            return model
        if model not in self.with_closes:
            closes = {whole._names[at]: whole.history.columns[at] for at in holding.assets}
            self.with_closes[model] = replace(model, history=closes)
        return self.with_closes[model]


def _needs_today(product: Product) -> bool:
    """A later date knows its own time, but a past one does not, and a contract may have any."""
    is_past = any(isinstance(x, datetime.date) for x in product._every_time)
    return (
        is_past or isinstance(product, UserFunction) or bool(getattr(product, "start_date", None))
    )
