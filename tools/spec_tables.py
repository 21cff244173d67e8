"""Rewrites the generated tables in `spec/`: `python -m tools.spec_tables`."""

import ast
import inspect
import re
from itertools import pairwise
from pathlib import Path
from typing import Any

import construct

from dsarc.format import limits, schemas, varints

SPEC = Path(__file__).parent.parent / "spec"
TABLE = re.compile(r"<!-- table (\w+) -->\n.*?<!-- end -->", re.DOTALL)

_TYPE_NAMES = [
    (construct.Byte, "u8"),
    (construct.Int8sl, "i8"),
    (construct.Int16ul, "u16"),
    (construct.Int32ul, "u32"),
    (schemas.Offset, "u48"),
    (construct.Int64ul, "u64"),
    (varints.ZigZag, "zigzag"),
    (schemas.Blob, "blob"),
    (construct.GreedyBytes, "rest"),
    *((schema, f"`{name}`") for name, schema in schemas.SCHEMAS.items()),
]


def main() -> None:
    for page in pages():
        page.write_text(refreshed(page.read_text()))


def pages() -> list[Path]:
    return sorted(SPEC.glob("*.md"))


def refreshed(text: str) -> str:
    def table(match: re.Match[str]) -> str:
        rows = _limit_rows() if match[1] == "limits" else _field_rows(match[1])
        rows.insert(1, ("---",) * len(rows[0]))
        lines = ["| " + " | ".join(row) + " |" for row in rows]
        return "\n".join([f"<!-- table {match[1]} -->", *lines, "<!-- end -->"])

    return TABLE.sub(table, text)


def _field_rows(name: str) -> list[tuple[str, ...]]:
    fields = (field for field in schemas.SCHEMAS[name].subcons if field.name)
    rows = [(f"`{field.name}`", _type_name(field), field.docs) for field in fields]
    return [(f"`{name}`", "Type", "Meaning"), *rows]


def _type_name(field: Any) -> str:
    for known, name in _TYPE_NAMES:
        if field is known:
            return name
    if isinstance(field, varints.Bounded):
        return "varint"
    if isinstance(field, construct.Renamed | construct.Rebuild):
        return _type_name(field.subcon)
    if isinstance(field, construct.Const):
        return f"`{field.value.hex(' ')}`"
    if isinstance(field, construct.Bytes):
        if callable(field.length):
            return "bytes"
        return "1 byte" if field.length == 1 else f"{field.length} bytes"
    if isinstance(field, construct.Array):
        return f"{_type_name(field.subcon)}, repeated"
    if isinstance(field, construct.FocusedSeq):  # what PrefixedArray makes
        count, items = field.subcons
        return f"{_type_name(count)} count, then {_type_name(items)}"
    raise TypeError(f"the specification has no name for {field!r}")


def _limit_rows() -> list[tuple[str, ...]]:
    """Each limit is an assignment that a string follows."""
    rows: list[tuple[str, ...]] = [("Limit", "Value", "What it bounds")]
    for pair in pairwise(ast.parse(inspect.getsource(limits)).body):
        match pair:
            case ast.Assign(targets=[ast.Name(id=name)]), ast.Expr(ast.Constant(str(meaning))):
                rows.append((f"`{name}`", f"{getattr(limits, name):,}", " ".join(meaning.split())))
    return rows


if __name__ == "__main__":
    main()
