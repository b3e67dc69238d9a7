"""Make `help` show a type as the source writes it.

Python expands an alias such as ArrayLike to 300 characters, and names each class by its module.
Only the signature that is shown changes: `typing.get_type_hints` still gives the types themselves.
"""

import inspect
import types
import typing

import numpy as np
from numpy.typing import ArrayLike

_ARRAY_LIKE = typing.get_args(ArrayLike)


class _Unquoted(str):
    def __repr__(self) -> str:
        return str(self)


def shorten_signatures(*public: object) -> None:
    """Shorten the signatures of these functions and classes, and of these modules' public names."""
    for each in public:
        if inspect.ismodule(each):
            shorten_signatures(*(getattr(each, name) for name in each.__all__))
        elif inspect.isclass(each):
            names = ["__init__", *(name for name in dir(each) if not name.startswith("_"))]
            members = (inspect.getattr_static(each, name) for name in names)
            functions = (getattr(member, "__func__", member) for member in members)
            shorten_signatures(*filter(inspect.isfunction, functions))
        elif inspect.isfunction(each) and each.__module__.startswith("mcpy."):
            found = inspect.signature(each)
            short = [x.replace(annotation=_short(x.annotation)) for x in found.parameters.values()]
            returns = _short(found.return_annotation)
            vars(each)["__signature__"] = found.replace(parameters=short, return_annotation=returns)


def _short(annotation: object) -> object:
    """Return the annotation itself, unless its name would be shorter than what Python shows."""
    if annotation is inspect.Signature.empty:
        return annotation
    name = _name(annotation)
    return annotation if name == inspect.formatannotation(annotation) else _Unquoted(name)


def _name(annotation: object) -> str:
    origin, parts = typing.get_origin(annotation), typing.get_args(annotation)
    if origin is typing.Annotated:
        return _name(parts[0])
    if origin in (typing.Union, types.UnionType):
        names = list(map(_name, parts))
        if _ARRAY_LIKE and all(each in parts for each in _ARRAY_LIKE):
            names = ["ArrayLike", *(_name(each) for each in parts if each not in _ARRAY_LIKE)]
        return " | ".join(names)
    if origin is np.ndarray:
        return "ndarray"
    if origin is not None:
        return f"{_name(origin)}{_name(list(parts))}"
    if isinstance(annotation, list):
        return f"[{', '.join(map(_name, annotation))}]"
    if isinstance(annotation, str):
        return annotation
    if annotation is types.NoneType or annotation is ...:
        return "..." if annotation is ... else "None"
    return str(getattr(annotation, "__name__", annotation))
