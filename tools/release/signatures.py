"""The public names of the `dsarc` package, with their signatures, attributes and bases."""

import dataclasses
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any, get_args, is_typeddict

import numpy as np

_WITH = ("__enter__", "__exit__")
DOCUMENTED = {
    "DsarcError": ("exit_code",),
    "Loader": ("classes", "set_epoch", "close", "__iter__", "__len__", *_WITH),
    "Packed": ("files", "size", "written", "generation", "skipped"),
    "Reader": ("names", "read", "open", "array", "close", *_WITH),
    "Reporter": ("note", "problem", "begin", "advance"),
    "SkippedError": ("skipped",),
    "StoredArray": (
        *("shape", "dtype", "ndim", "size", "nbytes"),
        *("__getitem__", "__array__", "__len__", "__iter__"),
    ),
    "Unpacked": ("files", "size"),
}
"""The members that docs/python.md describes. A class's other members are dsarc's own."""
_CONSTRUCTED = ("Loader", "Reporter")
"""The classes that programs call. A program may also build a result, which is a dataclass."""
UNSTATED = "unstated"
"""The default of a keyword option, which a signature does not show."""


def describe(scratch: Path) -> dict[str, Any]:
    import dsarc

    # Some attributes exist only on instances.
    archive = scratch / "arrays.dsa"
    dsarc.save(archive, np.arange(4))
    with dsarc.open(archive) as reader, dsarc.Loader(archive) as loader:
        instances = {"Loader": loader, "Reader": reader, "StoredArray": reader.array("array.npy")}
        signatures, classes = {}, {}
        for name in sorted(dsarc.__all__):
            value = getattr(dsarc, name)
            if inspect.isclass(value):
                holder = instances.get(name, value)
                classes[name] = _class(name, value, holder, dsarc.__all__)
                for member in classes[name]["members"]:
                    found = getattr(holder, member, None)
                    if inspect.isroutine(found) and not member.startswith("__"):
                        signatures[f"{name}.{member}"] = parameters(found)
            if inspect.isroutine(value) or name in _CONSTRUCTED or dataclasses.is_dataclass(value):
                signatures[name] = parameters(getattr(dsarc, name))
    return {"names": sorted(dsarc.__all__), "classes": classes, "signatures": signatures}


def parameters(function: Callable[..., object]) -> dict[str, dict[str, str]]:
    """Lists parameters in order. `**options: Unpack[SomeTypedDict]` counts as its keys."""
    found: dict[str, dict[str, str]] = {}
    for name, parameter in inspect.signature(function).parameters.items():
        if parameter.kind == parameter.VAR_KEYWORD and (options := _options(function, parameter)):
            found |= options
        elif name != "self":
            found[name] = {"kind": parameter.kind.name.lower()}
            if parameter.default is not parameter.empty:
                found[name]["default"] = repr(parameter.default)
    return found


def _options(
    function: Callable[..., object], parameter: inspect.Parameter
) -> dict[str, dict[str, str]]:
    annotation = parameter.annotation
    if isinstance(annotation, str):
        annotation = eval(annotation, inspect.unwrap(function).__globals__)
    options = {}
    for keys in filter(is_typeddict, get_args(annotation)):
        for name in sorted(keys.__required_keys__):
            options[name] = {"kind": "keyword_only"}
        for name in sorted(keys.__optional_keys__):
            options[name] = {"kind": "keyword_only", "default": UNSTATED}
    return options


def _class(name: str, cls: type, holder: object, public: list[str]) -> dict[str, Any]:
    fields = [f.name for f in dataclasses.fields(cls)] if dataclasses.is_dataclass(cls) else []
    described: dict[str, Any] = {
        "members": [m for m in DOCUMENTED.get(name, ()) if m in fields or hasattr(holder, m)],
        "bases": [
            base.__name__
            for base in cls.__mro__[1:-1]
            if base.__module__ == "builtins" or base.__name__ in public
        ],
    }
    if issubclass(cls, BaseException):
        described["exit_code"] = getattr(cls, "exit_code", None)
    return described
