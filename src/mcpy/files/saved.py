"""Save a model as JSON, and load it again. docs/files.md gives the format."""

import datetime
import json
import os
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np

from mcpy.base import brief
from mcpy.base.parameters import Parameter, parameters_of
from mcpy.base.terms import Terms, fields_of
from mcpy.files.dialect import checked_path
from mcpy.files.faults import FileError, quoted
from mcpy.files.names import nearest
from mcpy.files.rows import read_bytes
from mcpy.files.targets import write_whole
from mcpy.files.terms import class_named, required_fields
from mcpy.files.text import decode
from mcpy.market.curves import Curve
from mcpy.market.days import Inherited, Time, as_given
from mcpy.market.surface import VolSurface
from mcpy.models import SAVED_MODELS, HullWhiteRate, Model, Quanto, checked_model
from mcpy.models.market_checks import naming

FORMAT, VERSION = "mcpy-model", 4
LONGEST_MESSAGE = 500  # characters, as an error may quote a whole field
_KEYS = ["format", "version", "model", "fields", "notes"]
_ASSET_KEYS = ["name", "model", "fields"]
_CURVE_KEYS = ["times", "values"]


def save_model(model: Model, path: str | os.PathLike[str]) -> None:
    """Write a model to a JSON file, whole or not at all. Every later release can load it.

    Parameters
    ----------
    model : a model
        The model to save, with all of its fields. A `Process` cannot be saved.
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
    write_whole(checked_path("path", path), [as_json(checked_model(model)).encode()])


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
    path = checked_path("path", path)
    text = decode(path, read_bytes(path))
    try:
        model = _from_document(json.loads(text, object_pairs_hook=_without_repeats))
    except json.JSONDecodeError as error:
        raise FileError(f"{path}, line {error.lineno}: this is not JSON: {error.msg}") from None
    except (ValueError, TypeError, RecursionError) as error:
        raise FileError(f"{path}: {str(error)[:LONGEST_MESSAGE]}") from None
    for terms in _nested(model):
        if not isinstance(terms, VolSurface):  # whose misses were reported when it was first fitted
            terms._warn()
    return model


def as_json(model: Model, notes: Mapping[str, object] | None = None) -> str:
    """Return the text of a saved model. The `notes` are for people, and loading ignores them.

    It has the earliest version that can express the model, and a field that a version has gained is
    written only if it differs from its default. So an earlier release opens all that it can.
    """
    version = max(each.version for terms in _nested(model) for _, each, _ in _written_fields(terms))
    document = {"format": FORMAT, "version": version, **_plain(model)}
    return (
        json.dumps(document | ({"notes": notes} if notes else {}), indent=2, allow_nan=False) + "\n"
    )


def _nested(value: object) -> Iterator[Terms]:
    """Yield these terms, and any that their fields hold."""
    if isinstance(value, Terms):
        yield value
        value = {name: each for name, _, each in fields_of(value)}
    for each in value.values() if isinstance(value, Mapping) else ():
        yield from _nested(each)


def _written_fields(terms: Terms) -> Iterator[tuple[str, Parameter, Any]]:
    for name, parameter, value in fields_of(terms):
        is_default = not isinstance(value, np.ndarray) and value == getattr(type(terms), name, None)
        if parameter.saved_if_default or not (is_default or isinstance(value, Inherited)):
            yield name, parameter, value


def _plain(value: object) -> Any:  # noqa: ANN401
    """Return a model, or the value of one of its fields, as JSON holds it."""
    if isinstance(value, Model) and type(value) not in SAVED_MODELS:
        raise ValueError(
            f"model must hold no function if it is to be saved, got {value._brief}. Keep it in a "
            "Python module."
        )
    if isinstance(value, Terms):
        fields = {name: _plain(each) for name, _, each in _written_fields(value)}
        if "assets" in fields:  # their order matters, and JSON's tools may sort an object's keys
            fields["assets"] = [{"name": name, **each} for name, each in fields["assets"].items()]
        is_model = isinstance(value, Model)
        return {"model": type(value).__name__, "fields": fields} if is_model else fields
    if isinstance(value, Mapping):
        return {str(name): _plain(each) for name, each in value.items()}
    if isinstance(value, np.ndarray):
        return _plain(value.days_given.tolist()) if hasattr(value, "days_given") else value.tolist()
    if isinstance(value, datetime.date | Time):
        return str(as_given(value))
    return list(map(_plain, value)) if isinstance(value, tuple | list) else value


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
    if type(version) not in (int, float) or version not in range(1, VERSION + 1):
        later = isinstance(version, int) and version > VERSION
        advice = ". A later release wrote it." if later else ""
        raise ValueError(f"version must be from 1 to {VERSION}, got {brief(version)}{advice}")
    return _model(_check_keys(document, "key", _KEYS, _KEYS[:4]))


def _model(entry: Mapping[str, Any]) -> Model:
    try:
        kind = class_named(str(entry["model"]), SAVED_MODELS)
    except ValueError as error:
        raise ValueError(f"model {error}") from None
    fields = _fields(kind, entry["fields"])
    model: Model = kind(**{name: _READERS.get(name, _value)(x) for name, x in fields.items()})
    return model


def _fields(kind: type, given: object) -> dict[str, Any]:
    allowed, needed = list(parameters_of(kind)), required_fields(kind)
    return _check_keys(given, f"field of {kind.__name__}", allowed, needed)


def _by_asset(read: Callable[[Any], object], given: object) -> object:
    if not isinstance(given, dict):
        return given  # which the market refuses
    found = {}
    for name, entry in given.items():
        with naming(name):
            found[name] = read(entry)
    return found


def _assets(given: object) -> object:
    if not isinstance(given, list):
        raise ValueError(f"assets must be a list of objects, got {brief(given)}")
    entries = [_check_keys(each, "key of an asset", _ASSET_KEYS, _ASSET_KEYS) for each in given]
    for name in (each["name"] for each in entries if not isinstance(each["name"], str)):
        raise ValueError(f"the name of an asset must be text, got {brief(name)}")
    return _by_asset(_model, _without_repeats([(each["name"], each) for each in entries]))


def _check_keys(given: object, what: str, allowed: list[str], needed: list[str]) -> dict[str, Any]:
    if not isinstance(given, dict):
        raise ValueError(f"each {what} must be in an object, by name, got {brief(given)}")
    for key in (key for key in given if key not in allowed):
        meant = nearest(key, allowed)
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


def _surface(given: object) -> VolSurface:
    fields: dict[str, Any] = {name: _value(x) for name, x in _fields(VolSurface, given).items()}
    return VolSurface(**fields)


# The reader of each field that holds other terms.
_READERS: dict[str, Callable[[object], object]] = {
    "assets": _assets,
    "surface": _surface,
    "history": lambda given: given,
    "quanto": partial(_by_asset, lambda given: Quanto(**_fields(Quanto, given))),
    "short_rate": lambda x: None if x is None else HullWhiteRate(**_fields(HullWhiteRate, x)),
}
