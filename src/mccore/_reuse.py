"""Let the runs of one call share the tables that they would each build. None outlives the call."""

from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

Kept = TypeVar("Kept")
_STORES = ContextVar[dict[str, dict[Hashable, Any]] | None]("stores of tables", default=None)


@contextmanager
def reusing_tables() -> Iterator[None]:
    token = _STORES.set({})
    try:
        yield
    finally:
        _STORES.reset(token)


def store_of(kind: str) -> dict[Hashable, Any]:
    """Return the tables of one kind that have been kept. Outside `reusing_tables`, none are."""
    stores = _STORES.get()
    return {} if stores is None else stores.setdefault(kind, {})


def reused(kind: str, key: Hashable, make: Callable[[], Kept], most: int) -> Kept:
    """Return what was made under this key, or make it. The `most` recently used are kept."""
    kept = store_of(kind)
    found: Kept = kept.pop(key) if key in kept else make()
    if len(kept) >= most:
        del kept[next(iter(kept))]
    kept[key] = found
    return found
