"""The comparison of interfaces allows additions, and reports whatever would break a program."""

import argparse
import json
from pathlib import Path
from typing import TypedDict, Unpack

import pytest

from tools.release import flags, json_keys, signatures
from tools.release.comparison import breaks

RECORDED = (Path(__file__).parent / "format-1" / "interface.json").read_text()
GONE = object()
SWITCH = {"means": "--new", "values": "0", "choices": None, "required": False}


def breaks_after(path, value):
    """Compares the release with a copy in which the entry at `path` has another value."""
    changed = holder = json.loads(RECORDED)
    *parents, last = path.split("/")
    for key in parents:
        holder = holder[key]
    if value is GONE:
        del holder[last]
    else:
        holder[last] = value(holder[last]) if callable(value) else value
    return breaks(json.loads(RECORDED), changed)


def breaks_between(section, old, new):
    empty = {name: {} for name in json.loads(RECORDED)}
    return breaks(empty | {section: {"it": old}}, empty | {section: {"it": new}})


@pytest.mark.parametrize(
    ("path", "value"),
    [
        ("names", lambda names: [*names, "verify"]),
        ("classes/UsageError/bases", lambda bases: [*bases, "ValueError"]),
        ("classes/Reader/members", lambda members: [*members, "stat"]),
        ("signatures/pack/new", {"kind": "keyword_only", "default": "None"}),
        ("signatures/pack/level/default", "'default'"),
        ("signatures/Packed/new", {"kind": "positional_or_keyword", "default": "0"}),
        ("flags/new", {"--new": SWITCH}),
        ("flags/pack/--new", SWITCH),
        ("flags/pack/--level/choices", lambda choices: [*choices, "faster"]),
        ("operands/cat", ["1", "*"]),
        ("operands/info", ["1", "*"]),
        ("json/info/shares[].new", ["string"]),
        ("json/ls/target", ["string"]),
    ],
)
def test_an_addition_is_allowed(path, value):
    assert breaks_after(path, value) == []


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        ("names", lambda names: [n for n in names if n != "load"], "dsarc.load is gone"),
        ("classes/Loader/members", lambda members: members[1:], "classes is gone"),
        ("classes/NoMemberError/bases", ["DsarcError"], "FileNotFoundError is no longer a base"),
        ("classes/DamagedError/exit_code", 1, "the exit code was 4"),
        ("signatures/Reader.read", GONE, "Reader.read: it is gone"),
        ("signatures/pack/pixels", GONE, "pixels is gone"),
        ("signatures/Packed/new", {"kind": "positional_or_keyword"}, "new is new and required"),
        ("flags/mount", GONE, "mount: it is gone"),
        ("flags/pack/-f", GONE, "-f is gone"),
        ("flags/pack/-f/means", "--files-from", "-f no longer means --force"),
        ("flags/pack/--parity/values", "0", "--parity took 1 values"),
        ("flags/pack/--level/choices", ["default", "best"], "--level now takes only"),
        ("flags/pack/--threads/choices", ["1"], "--threads now takes only"),
        ("flags/pack/--new", SWITCH | {"required": True}, "--new is now required"),
        ("operands/ls", ["1", "+"], "the counts were"),
        ("operands/info", ["1", "1"], "the counts were"),
        ("json/info/shares[].packed", GONE, "shares[].packed is gone"),
        ("json/pack/skipped", ["array"], "skipped was integer"),
        ("json/ls/size", ["integer", "absent"], "size was integer"),
    ],
)
def test_a_removal_or_an_incompatible_change_is_reported(path, value, message):
    found = breaks_after(path, value)
    assert any(message in line for line in found), found


class Options(TypedDict, total=False):
    level: str


def released(a, b=1, *, c=2, **options: Unpack[Options]): ...


@pytest.mark.parametrize(
    ("present", "message"),
    [
        (lambda a, b=1, *, level="x", c=2, d=3: 0, None),
        (lambda a=0, b=1, c=2, level="x": 0, None),
        (lambda z, b=1, *, c=2, level="x": 0, "a is gone"),
        (lambda a, d=0, b=1, *, c=2, level="x": 0, "b has moved"),
        (lambda a, *, b=1, c=2, level="x": 0, "b was positional_or_keyword"),
        (lambda a, /, b=1, *, c=2, level="x": 0, "a was positional_or_keyword"),
        (lambda a, b=1, *, c=3, level="x": 0, "the default of c was 2"),
        (lambda a, b=1, *, c=2, level: 0, "level is now required"),
        (lambda a, b=1, *, c=2, **options: 0, "level is gone"),
    ],
)
def test_signatures_are_compared_as_a_caller_sees_them(present, message):
    found = breaks_between("signatures", *map(signatures.parameters, (released, present)))
    assert any(message in line for line in found) if message else not found, found


def test_flags_and_operands_are_read_from_the_help():
    parser = argparse.ArgumentParser(prog="dsarc try", add_help=False)
    parser.add_argument("archive", metavar="ARCHIVE")
    parser.add_argument("members", metavar="MEMBER", nargs="+")
    parser.add_argument("-o", "--output", metavar="OUT", required=True, help="unlike --other")
    parser.add_argument("--level", choices=["a", "b"])
    parser.add_argument("--new", action="store_true")
    output = {"means": "--output", "values": "1", "choices": None, "required": True}
    assert flags.flags(parser.format_help()) == {
        "-o": output,
        "--output": output,
        "--level": {"means": "--level", "values": "1", "choices": ["a", "b"], "required": False},
        "--new": SWITCH,
    }
    assert flags.operands(parser.format_help()) == ["1", "+"]
    assert flags.operands("usage: dsarc ls [-l] ARCHIVE [MEMBER ...]") == ["1", "*"]


def test_nested_and_optional_json_keys_are_found():
    assert json_keys.key_types([{"a": [{"b": 1}, {"b": None}], "c": True}, {"a": []}]) == {
        "a": ["array"],
        "a[]": ["object"],
        "a[].b": ["integer", "null"],
        "c": ["boolean", "absent"],
    }
