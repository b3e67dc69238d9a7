"""Warn at the user's own line, however deep in the package the cause is found."""

import inspect
import warnings
from types import FrameType


def warn(message: str) -> None:
    frame, level = inspect.currentframe(), 1
    while frame and (is_ours(frame) or is_plumbing(frame)):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, RuntimeWarning, stacklevel=level)


def is_ours(frame: FrameType) -> bool:
    return str(frame.f_globals.get("__name__")).startswith("mcpy.")


def is_plumbing(frame: FrameType) -> bool:
    """Is the frame a dataclass's generated `__init__`, a `replace` or a decorator's wrapper?"""
    is_generated = (frame.f_code.co_filename, frame.f_code.co_name) == ("<string>", "__init__")
    return is_generated or frame.f_globals.get("__name__") in ("dataclasses", "copy", "contextlib")
