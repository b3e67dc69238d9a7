"""Show how far a long run has got, as bars on standard error.

Any loop may be `tracked`, at next to no cost. Bars appear only within `showing`, on a terminal,
and once the work has proved slow. No thread is started, and Rich is not loaded until then.
"""

import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cached_property, wraps
from typing import TYPE_CHECKING, ParamSpec, TypeVar

if TYPE_CHECKING:
    from rich.progress import Progress

PATIENCE = 0.5  # seconds before a bar appears
REFRESH_INTERVAL = 0.1  # seconds between drawings

Arguments = ParamSpec("Arguments")
Item = TypeVar("Item")


class _Loop:
    def __init__(self, label: str, total: int) -> None:
        self.label, self.total, self.done, self.started = label, total, 0, time.monotonic()


class _Display:
    def __init__(self) -> None:
        self.loops: list[_Loop] = []  # from the outermost in
        self.due = time.monotonic() + PATIENCE

    @cached_property
    def bars(self) -> "Progress":
        from rich import progress
        from rich.console import Console

        bars = progress.Progress(
            "{task.description}", progress.BarColumn(), progress.TaskProgressColumn(),
            "{task.fields[left]}", console=Console(stderr=True), auto_refresh=False,
            transient=True, redirect_stdout=False,
        )  # fmt: skip
        bars.start()
        bars.console.show_cursor()  # or a run that is killed would leave it hidden
        return bars

    def draw(self) -> None:
        if (now := time.monotonic()) < self.due:
            return
        self.due = now + REFRESH_INTERVAL
        for task in self.bars.task_ids:
            self.bars.remove_task(task)
        for depth, loop in enumerate(self.loops):
            age = now - loop.started
            if not depth or age > PATIENCE:
                left = _time_left(age * max(loop.total / loop.done - 1, 0)) if loop.done else ""
                self.bars.add_task(loop.label, total=loop.total, completed=loop.done, left=left)

    def close(self) -> None:
        if "bars" in vars(self):
            vars(self).pop("bars").stop()


def _time_left(seconds: float) -> str:
    unit, name = (3600, "h") if seconds > 7200 else (60, "min") if seconds > 120 else (1, "s")
    return f"{seconds / unit:,.0f} {name} left"


_display: ContextVar[_Display | None] = ContextVar("display", default=None)


@contextmanager
def showing(progress: object = True) -> Iterator[None]:
    if not isinstance(progress, bool):
        raise TypeError(f"progress must be True or False, got {progress!r:.80}")
    if not progress or _display.get() or not (sys.stderr and sys.stderr.isatty()):
        yield
        return
    token = _display.set(display := _Display())
    try:
        yield
    finally:
        _display.reset(token)
        display.close()


def clear() -> None:
    """Remove any bars, before something else is written."""
    if display := _display.get():
        display.close()
        display.due = time.monotonic() + PATIENCE


def heeds_progress(function: Callable[Arguments, Item]) -> Callable[Arguments, Item]:
    """Make a public function act on its keyword `progress`."""

    @wraps(function)
    def wrapper(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Item:
        with showing(keywords.get("progress", False)):
            return function(*arguments, **keywords)

    return wrapper


def tracked(
    items: Iterable[Item], label: str, total: int, size: Callable[[Item], int] = lambda item: 1
) -> Iterable[Item]:
    """Return the items. Each advances a bar by its `size` when the next one is requested."""
    display = _display.get()
    if display is None:
        return items

    def counting() -> Iterator[Item]:
        display.loops.append(loop := _Loop(label, total))
        try:
            for item in items:
                yield item
                loop.done += size(item)
                display.draw()
        finally:
            display.loops.remove(loop)

    return counting()
