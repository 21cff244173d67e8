"""Tells whether the rows of a `.npy` or IDX array can move, and what else it may label."""

import ast
import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import accumulate
from operator import mul
from typing import Any

from dsarc.archive.unordered import claims, names
from dsarc.archive.unordered.claims import ANY_COUNT, Claim, Scope, WholeNumbers
from dsarc.archive.unordered.files import FEWEST_ROWS, ArrayFile, FixedFile, Role, RowType
from dsarc.archive.unordered.records import TALL
from dsarc.fs.source import Source, SourceReader
from dsarc.media import arrays
from dsarc.media.dialects import find_dialect
from dsarc.media.kinds import find_layout

_NARROW = 4
"""Up to this many whole numbers in a row are more likely labels or positions than features."""
_ID_BYTES = 4
"""Integers this wide may be a set of identifiers. Signals have narrower ones, or floats."""
_MOST_NEIGHBOURS = 256
_LONGEST_NAME = 64
_READ_ITEMS = 1 << 18
_MOST_COUNTED = 1 << 27


def examine_array(
    source: Source, head: bytes, array: arrays.Array, reader: SourceReader | None
) -> ArrayFile | FixedFile:
    """Without a reader it is judged by its header alone."""
    size, items = source.member.size - array.header_size, math.prod(array.dimensions)
    if "|O" in array.item_type or size != items * _item_size(array):
        reason = "holds pickled objects, or more or less than its header describes"
        return FixedFile(source, (Claim(ANY_COUNT, f"may hold its labels, but {reason}"),), reason)
    if not size:
        return FixedFile(source)
    count = array.dimensions[0] if array.dimensions else 1
    layout = find_layout(head, source.member.size)
    stack = layout if layout and layout.shape.images == count > 1 else None
    numbers = _whole_numbers(array, reader) if reader and not stack else None
    found = [*_of_shape(array, bool(stack)), *_of_values(source, array, count, numbers)]
    row_type = RowType(shape=array.dimensions[1:], is_array=True, is_image=bool(stack))
    fixed_role = Role.MATRIX if row_type.shape else Role.LABELS
    if count < FEWEST_ROWS:
        return FixedFile(source, tuple(found), "", count, fixed_role, row_type)
    is_numeric = head[:1] != b"\0" and any(name[1] not in "SUV" for name in array.types)
    dialect = find_dialect(head, source.member.size) if is_numeric and not layout else None
    reason = ""
    if not array.in_rows:
        reason = "has rows that do not lie one after another"
    elif not stack and count in array.dimensions[1:] and not _may_be_images(array):
        reason = "is a square matrix, whose columns may go with its rows"
    if reason:
        own = claims.exactly(count, f"may hold its labels, but {reason}")
        remark = reason if dialect or stack else ""
        return FixedFile(source, (own, *found), remark, count, fixed_role, row_type)
    role = Role.RECORDS if stack else _role(array, bool(dialect), bool(numbers))
    if not role.has_features and (numbers or not names.is_class_list(source.member.path)):
        found.append(claims.UNEXPLAINED)
    return ArrayFile(source, array, dialect, stack, role, row_type, tuple(found))


def _item_size(array: arrays.Array) -> int:
    """0 if it is not known."""
    if array.types:
        return sum(map(arrays.item_size, array.types))
    from numpy.lib.format import descr_to_dtype  # late, since NumPy is slow to load

    try:
        is_record = array.item_type.startswith("[")
        described: Any = ast.literal_eval(array.item_type) if is_record else array.item_type
        return int(descr_to_dtype(described).itemsize)
    except (ValueError, TypeError, SyntaxError, LookupError):
        return 0


def _may_be_images(array: arrays.Array) -> bool:
    """Such as 32 pictures of 32 by 32 floats."""
    return array.dimensions.count(array.dimensions[0]) > 2


def _role(array: arrays.Array, is_table: bool, is_whole: bool) -> Role:
    count, *others = array.dimensions
    width = math.prod(others) * max(len(array.types), 1)
    if width <= (_NARROW if is_whole else 1) and array.types:
        if not is_table:
            return Role.LABELS
        is_id = array.types[0][1] in "iu" and arrays.item_size(array.types[0]) >= _ID_BYTES
        return Role.VALUES if is_id or width > 1 else Role.SERIES
    may_be_grid = len(others) == 1 and others[0] >= FEWEST_ROWS and count < TALL * others[0]
    return Role.RECORDS if is_table and not may_be_grid else Role.MATRIX


def _of_shape(array: arrays.Array, is_stack: bool) -> Iterator[Claim]:
    """Labels may lie along any axis, be folded over several, or be written in a string."""
    sides = array.dimensions
    for count in sorted({*sides[1:]} - {*sides[:1]}):
        yield Claim(range(count, count + 1), only_alone=is_stack)
    for count in () if is_stack else [*accumulate(sides, mul)][1:]:
        yield Claim(range(count, count + 1), scope=Scope.ANY_LINK, only_alone=True)
    strings = [name for name in array.types if name[1] in "SUV"]
    if not array.types or any(name[1] == "V" or int(name[2:]) > _LONGEST_NAME for name in strings):
        yield Claim(range(8 * _item_size(array) + 1), only_alone=True)


def _of_values(
    source: Source, array: arrays.Array, count: int, numbers: WholeNumbers | None
) -> Iterator[Claim]:
    kinds, items = {name[1] for name in array.types}, math.prod(array.dimensions)
    if items == count and array.item_type[1:] == "u1":
        yield Claim(range(8 * count - 7, 8 * count + 1), only_alone=True)  # one bit a label
    if numbers:
        yield from claims.of_positions(
            numbers, count, names.file_tells_of_positions(source.member.path)
        )
    if numbers or (len(array.types) > 1 and not kinds.isdisjoint("iu")):
        yield replace(claims.UNEXPLAINED, scope=Scope.ANY_LINK if numbers else Scope.ARRAYS)
    elif kinds <= {*"biu"} and len(array.dimensions) < 3:
        yield claims.UNEXPLAINED


def _whole_numbers(array: arrays.Array, reader: SourceReader) -> WholeNumbers | None:
    """Floats count too, since some programs have no other numbers."""
    if len(array.types) != 1 or array.types[0][1] not in "iuf":
        return None
    width = math.prod(array.dimensions[1:])
    if width > (_NARROW if array.types[0][2:] == "1" else _MOST_NEIGHBOURS):
        return None
    import numpy as np  # late, since it is slow to load

    try:
        kind = np.dtype(array.types[0])
    except TypeError:
        return None
    total, step = math.prod(array.dimensions), _READ_ITEMS * kind.itemsize
    seen = np.zeros(0, bool)
    lows, highs = [], []
    for start in range(0, total * kind.itemsize, step):
        data = reader.read_at(array.header_size + start, step)
        if len(data) < min(step, total * kind.itemsize - start):
            raise OSError("it changed while it was read")
        values = np.frombuffer(data, kind)
        if kind.kind == "f" and not (np.isfinite(values).all() and (values % 1 == 0).all()):
            return None
        lows.append(int(values.min()))
        highs.append(int(values.max()))
        if max(highs[-1], -lows[-1]) < _MOST_COUNTED:
            sizes = np.abs(values.astype(np.int64))
            if sizes.max() >= len(seen):
                seen = np.pad(seen, (0, 2 * int(sizes.max()) + 1 - len(seen)))
            seen[sizes] = True
    is_counted = max(*highs, -min(lows)) < _MOST_COUNTED
    return WholeNumbers(min(lows), max(highs), total, int(seen.sum()) if is_counted else total)
