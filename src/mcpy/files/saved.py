"""Save a model as JSON, and load it again. docs/files.md gives the format."""

import dataclasses
import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mcpy.base import brief
from mcpy.base.parameters import parameters_of, warn_of_percentages
from mcpy.files.faults import FileError, quoted
from mcpy.files.rows import read_bytes
from mcpy.files.table import nearest
from mcpy.files.targets import write_whole
from mcpy.files.terms import class_named, required_fields
from mcpy.files.text import decode
from mcpy.market.curves import Curve
from mcpy.models import MODELS, Model, checked_model

FORMAT, VERSION = "mcpy-model", 1
_KEYS = ["format", "version", "model", "fields", "notes"]
_CURVE_KEYS = ["times", "values"]


def save_model(model: Model, path: str | os.PathLike[str]) -> None:
    """Write a model to a JSON file, whole or not at all. Every later release can load it.

    Parameters
    ----------
    model : a model
        The model to save, with all of its fields.
    path : str or path-like
        The file to write. An existing file is replaced.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import mcpy as mc
    >>> model = mc.GBM(spot=100, vol=mc.Curve([0.5, 1], [0.25, 0.2]))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     mc.save_model(model, path := pathlib.Path(folder, "model.json"))
    ...     mc.load_model(path) == model
    True
    """
    write_whole(_checked_path(path), [as_json(checked_model(model)).encode()])


def load_model(path: str | os.PathLike[str]) -> Model:
    """Read a model that `save_model`, `mcpy fit` or `mcpy calibrate` has written.

    Parameters
    ----------
    path : str or path-like
        The JSON file to read.

    Returns
    -------
    a model

    Raises
    ------
    ValueError
        If the file holds no valid model, or is from a later release.
    OSError
        If the file cannot be read.
    """
    path = _checked_path(path)
    text = decode(path, read_bytes(path))
    try:
        model = _from_document(json.loads(text, object_pairs_hook=_without_repeats))
    except json.JSONDecodeError as error:
        raise FileError(f"{path}, line {error.lineno}: this is not JSON: {error.msg}") from None
    except (ValueError, TypeError, RecursionError) as error:
        raise FileError(f"{path}: {str(error)[:500]}") from None
    warn_of_percentages(model._unlikely_fields())
    return model


def as_json(model: Model, notes: Mapping[str, object] | None = None) -> str:
    """Return the text of a saved model. The `notes` are for people, and loading ignores them.

    A field that version 1 has gained is written only if it differs from its default. So an earlier
    release opens every model that it can express, and refuses the others by the field's name.
    """
    kind = type(model)
    fields = {
        name: value
        for name, value in dataclasses.asdict(model).items()
        if parameters_of(kind)[name].saved_if_default or value != getattr(kind, name)
    }
    document = FORMAT, VERSION, kind.__name__, fields, notes
    filled = {key: value for key, value in zip(_KEYS, document, strict=True) if value}
    return json.dumps(filled, indent=2, allow_nan=False) + "\n"


def _checked_path(path: object) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be a string or a Path, got {brief(path)}")
    return Path(path)


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for key, value in pairs:
        if key in found:
            raise ValueError(f"{quoted(key)} appears more than once")
        found[key] = value
    return found


def _from_document(document: object) -> Model:
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise ValueError(f'this is not a saved model, which has "format": "{FORMAT}"')
    version = document.get("version")
    if version != VERSION or isinstance(version, bool):
        later = isinstance(version, int) and version > VERSION
        advice = ". A later release wrote it." if later else ""
        raise ValueError(f"version must be {VERSION}, got {brief(version)}{advice}")
    _check_keys(document, "key", _KEYS, _KEYS[:4])
    try:
        kind = class_named(str(document["model"]), MODELS)
    except ValueError as error:
        raise ValueError(f"model {error}") from None
    fields, needed = parameters_of(kind), required_fields(kind)
    given = _check_keys(document["fields"], f"field of {kind.__name__}", list(fields), needed)
    model: Model = kind(**{name: _value(value) for name, value in given.items()})
    return model


def _check_keys(given: object, what: str, allowed: list[str], needed: list[str]) -> dict[str, Any]:
    if not isinstance(given, dict):
        raise ValueError(f"each {what} must be in an object, by name, got {brief(given)}")
    for key in (key for key in given if key not in allowed):
        meant = nearest(key[:100], allowed)
        advice = f"Did you mean {quoted(meant)}?" if meant else f"They are {', '.join(allowed)}."
        raise ValueError(f"unknown {what} {quoted(key)}. {advice}")
    for key in (key for key in needed if key not in given):
        raise ValueError(f"the {what} {quoted(key)} is missing")
    return given


def _value(given: object) -> object:
    if isinstance(given, dict):
        return Curve(**_check_keys(given, "key of a curve", _CURVE_KEYS, _CURVE_KEYS))
    if isinstance(given, list) and any(isinstance(each, dict) for each in given):
        return [_value(each) for each in given]
    return given
