"""Finds what would break a program that was written against a recorded interface."""

from collections.abc import Iterator, Mapping
from typing import Any

from tools.release.signatures import UNSTATED

Described = Mapping[str, Any]

_POSITIONAL = ("positional_only", "positional_or_keyword")
_VARIADIC = ("var_positional", "var_keyword")
_WIDER_COUNTS = {"1": ("?", "+", "*"), "?": ("*",), "+": ("*",)}


def breaks(released: Described, present: Described) -> list[str]:
    """Has a sentence for each removal or incompatible change. Additions are allowed."""
    found = [f"dsarc.{name} is gone" for name in released["names"] if name not in present["names"]]
    for section, compare in (
        ("classes", _class),
        ("signatures", _signature),
        ("flags", _flags),
        ("operands", _operands),
        ("json", _json),
    ):
        for name, old in released[section].items():
            new = present[section].get(name)
            changes = ["it is gone"] if new is None else compare(old, new)
            found += [f"{section} of {name}: {change}" for change in changes]
    return found


def _class(old: Described, new: Described) -> Iterator[str]:
    yield from (f"{name} is gone" for name in old["members"] if name not in new["members"])
    yield from (f"{name} is no longer a base" for name in old["bases"] if name not in new["bases"])
    if "exit_code" in old and old["exit_code"] != new.get("exit_code"):
        yield f"the exit code was {old['exit_code']}, and is {new.get('exit_code')}"


def _signature(old: Described, new: Described) -> Iterator[str]:
    places, kept = [name for name in new if new[name]["kind"] in _POSITIONAL], set()
    for place, (name, was) in enumerate(old.items()):
        if was["kind"] in _VARIADIC:
            if all(parameter["kind"] != was["kind"] for parameter in new.values()):
                yield f"{name} is gone"
            continue
        if was["kind"] == "positional_only" and place < len(places):
            name = places[place]  # No caller can have used its name.
        if name not in new:
            yield f"{name} is gone"
            continue
        kept.add(name)
        now = new[name]
        if now["kind"] not in (was["kind"], "positional_or_keyword"):
            yield f"{name} was {was['kind']}, and is {now['kind']}"
        elif was["kind"] in _POSITIONAL and places.index(name) != place:
            yield f"{name} has moved"
        if "default" in was and "default" not in now:
            yield f"{name} is now required"
        elif "default" in was and was["default"] not in (UNSTATED, now["default"]):
            yield f"the default of {name} was {was['default']}, and is {now['default']}"
    for name, now in new.items():
        if name not in kept and "default" not in now and now["kind"] not in _VARIADIC:
            yield f"{name} is new and required"


def _flags(old: Described, new: Described) -> Iterator[str]:
    for flag, was in old.items():
        if (now := new.get(flag)) is None:
            yield f"{flag} is gone"
            continue
        if was["means"] in new and new[was["means"]]["means"] != now["means"]:
            yield f"{flag} no longer means {was['means']}"
        if now["values"] != was["values"]:
            yield f"{flag} took {was['values']} values, and takes {now['values']}"
        if now["choices"] and not (was["choices"] and set(was["choices"]) <= set(now["choices"])):
            yield f"{flag} now takes only {', '.join(now['choices'])}"
    required = {new[f]["means"] for f, was in old.items() if was["required"] and f in new}
    for flag in sorted({now["means"] for now in new.values() if now["required"]} - required):
        yield f"{flag} is now required"


def _operands(old: list[str], new: list[str]) -> Iterator[str]:
    is_kept = len(new) >= len(old) and all(
        now in (was, *_WIDER_COUNTS.get(was, ())) for was, now in zip(old, new, strict=False)
    )
    if not is_kept or any(count not in ("?", "*") for count in new[len(old) :]):
        yield f"the counts were {' '.join(old)}, and are {' '.join(new)}"


def _json(old: Described, new: Described) -> Iterator[str]:
    for key, types in old.items():
        allowed = {*types, "integer"} if "number" in types else set(types)
        if key not in new:
            yield f"{key} is gone"
        elif not allowed.issuperset(new[key]):
            yield f"{key} was {' or '.join(types)}, and is {' or '.join(new[key])}"
