"""Show how far a long run has got, as bars on standard error or in a notebook.

Any loop may be `tracked`, at next to no cost. Bars appear only within `showing`, and once the work
has proved slow. No thread is started, and Rich is not loaded until then.
"""

import sys
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cached_property, wraps
from typing import TYPE_CHECKING, Any, ParamSpec, TypeVar

if TYPE_CHECKING:
    from rich.progress import Progress

PATIENCE = 0.5  # seconds before a bar appears
REFRESH_INTERVAL = 0.1  # seconds between drawings

Arguments = ParamSpec("Arguments")
Item = TypeVar("Item")


class _Loop:
    def __init__(self, label: str, total: int) -> None:
        self.label, self.total, self.done, self.started = label, total, 0, time.monotonic()

    @property
    def left(self) -> str:
        age = time.monotonic() - self.started
        return _time_left(age * max(self.total / self.done - 1, 0)) if self.done else ""


class _Display(ABC):
    def __init__(self) -> None:
        self.loops: list[_Loop] = []  # from the outermost in
        self.due = time.monotonic() + PATIENCE

    def draw(self) -> None:
        if (now := time.monotonic()) >= self.due:
            self.due, (outermost, *others) = now + REFRESH_INTERVAL, self.loops
            self.show([outermost, *(each for each in others if now - each.started > PATIENCE)])

    @abstractmethod
    def show(self, loops: Sequence[_Loop]) -> None: ...

    @abstractmethod
    def close(self) -> None: ...


class _InATerminal(_Display):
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

    def show(self, loops: Sequence[_Loop]) -> None:
        for task in self.bars.task_ids:
            self.bars.remove_task(task)
        for loop in loops:
            self.bars.add_task(loop.label, total=loop.total, completed=loop.done, left=loop.left)

    def close(self) -> None:
        if "bars" in vars(self):
            vars(self).pop("bars").stop()


class _InANotebook(_Display):
    """One output of the cell is updated in place, which needs no widgets."""

    handle: Any = None
    label = ""

    def show(self, loops: Sequence[_Loop]) -> None:
        self.label = loops[0].label
        self._write([(each.label, each.done, each.total, each.left) for each in loops])

    def close(self) -> None:
        if self.handle:
            self._write([(self.label, 1, 1, "stopped" if sys.exception() else "done")])

    def _write(self, bars: Sequence[tuple[str, int, int, str]]) -> None:
        line = '<div>{} <progress value="{}" max="{}"></progress> {}</div>'
        forms = {
            "text/html": "".join(line.format(*each) for each in bars),
            "text/plain": "\n".join(
                f"{x} {done / total:.0%} {left}" for x, done, total, left in bars
            ),
        }
        if self.handle:
            self.handle.update(forms, raw=True)
        else:
            self.handle = sys.modules["IPython.display"].display(forms, raw=True, display_id=True)


def _display_here() -> _Display | None:
    if (ipython := sys.modules.get("IPython")) and hasattr(ipython.get_ipython(), "kernel"):
        return _InANotebook()
    return _InATerminal() if sys.stderr and sys.stderr.isatty() else None


def _time_left(seconds: float) -> str:
    unit, name = (3600, "h") if seconds > 7200 else (60, "min") if seconds > 120 else (1, "s")
    return f"{seconds / unit:,.0f} {name} left"


_display: ContextVar[_Display | None] = ContextVar("display", default=None)


@contextmanager
def showing(progress: object = True) -> Iterator[None]:
    if not isinstance(progress, bool):
        raise TypeError(f"progress must be True or False, got {progress!r:.80}")
    if not progress or _display.get() or not (display := _display_here()):
        yield
        return
    token = _display.set(display)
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
