"""Give the models of a book their today, and the closes from a file of fixings."""

import datetime
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from mcpy.base import warn
from mcpy.files.dialect import Dialect, errors_from
from mcpy.files.history import read_histories
from mcpy.files.names import key_of
from mcpy.files.series import RANK_OF_PRICE
from mcpy.files.sheet import SeveralSheetsError
from mcpy.market.past import NO_CLOSES, Fixings, checked_history, merged
from mcpy.models import Model

SHEET = "Fixings"  # the one that is read, of several
Closes = Mapping[str, Fixings]  # by each asset's name in lower case, which is empty if it has none


def read_fixings(path: Path, dialect: Dialect) -> Closes:
    """Return each asset's closes. The flags about the book's sheets and columns do not apply."""
    notation = Dialect(dialect.decimal, dialect.date_order, dialect.today)
    try:
        histories = read_histories(path, notation, [], as_traded=True)
    except SeveralSheetsError:
        with errors_from(f"--fixings must have one table, or a sheet called {SHEET}"):
            histories = read_histories(path, notation._replace(sheet=SHEET), [], as_traded=True)
    closes = {}
    for each in histories:
        is_unnamed = len(histories) == 1 and (
            key_of(each.name) in RANK_OF_PRICE or each.name.isdigit()
        )
        with errors_from(str(path)):
            closes["" if is_unnamed else _key(each.name)] = checked_history("the file", each)
    return closes


def _key(name: str) -> str:
    return key_of(name) or name.lower()


class Dating:
    """Makes the dated model of each row. A book that needs no date keeps its models as they are."""

    def __init__(self, today: datetime.date | None, closes: Closes, labels: Sequence[str]) -> None:
        """`labels` are the book's own names for its assets."""
        self.today, self.closes, self.has_one_asset = today, closes, len(set(labels)) <= 1
        self.models: dict[tuple[Model, tuple[str, ...]], Model] = {}

    def _of_asset(self, name: str, is_alone: bool) -> Fixings:
        if is_alone and len(self.closes) == 1 and (not name or "" in self.closes):
            return next(iter(self.closes.values()))
        return self.closes.get(_key(name), NO_CLOSES) if name else NO_CLOSES

    def of(self, model: Model, labels: Sequence[str]) -> Model:
        names = model._names or tuple(labels if self.closes else ())
        if (model, names) not in self.models:
            self.models[model, names] = self._dated(model, names)
        return self.models[model, names]

    def _dated(self, model: Model, names: Sequence[str]) -> Model:
        count = len(model._spots)
        names = names if len(names) == count else [""] * count
        is_alone = count == 1 and (self.has_one_asset or bool(model._names))
        found = [self._of_asset(name, is_alone) for name in names]
        if any(found):
            own = model.history.columns if model.history else [NO_CLOSES] * count
            model = replace(model, history=Fixings.of_columns(list(map(merged, names, own, found))))
        if self.today is None or model.today == self.today:
            return model
        if model.today:
            saved = f"the saved model is of {model.today}"
            warn(f"{saved}, and its spots are taken for those of {self.today}")
        pairs = zip(model._closes, model._spots, strict=True)
        return model._rolled(self.today, tuple(own.get(model.today, spot) for own, spot in pairs))
