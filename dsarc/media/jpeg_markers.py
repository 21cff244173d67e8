"""Walks a JPEG's marker segments, and describes its frame and its scans."""

import re
import struct
from dataclasses import dataclass, field
from typing import NamedTuple

from dsarc.media.piece import Component

START = b"\xff\xd8\xff"
HUFFMAN_FRAMES = (0xC0, 0xC1, 0xC2)
ARITHMETIC_FRAMES = (0xC9, 0xCA, 0xCB, 0xCD, 0xCE, 0xCF)

_PROGRESSIVE, _TABLES, _END, _SCAN, _STEPS, _RESTART = 0xC2, 0xC4, 0xD9, 0xDA, 0xDB, 0xDD
_FRAMES = (*HUFFMAN_FRAMES, 0xC3, 0xC5, 0xC6, 0xC7, *ARITHMETIC_FRAMES)
_MARKER = re.compile(rb"\xff[^\x00\x01\xd0-\xd7\xff]")
_MAX_SCANS = 256


def _standard_table(counts: str, frequent: str, symbols: list[int]) -> bytes:
    first = bytes.fromhex(frequent)
    return bytes.fromhex(counts) + first + bytes(s for s in symbols if s not in first)


_AC_SYMBOLS = [run << 4 | size for run in range(16) for size in range(1, 11)]
_STANDARD_TABLES = {
    0x00: _standard_table("00010501010101010100000000000000", "", [*range(12)]),
    0x01: _standard_table("00030101010101010101010000000000", "", [*range(12)]),
    0x10: _standard_table(
        "0002010303020403050504040000017d",
        "01020300041105122131410613516107227114328191a1082342b1c11552d1f02433627282",
        _AC_SYMBOLS,
    ),
    0x11: _standard_table(
        "00020102040403040705040400010277",
        "000102031104052131061241510761711322328108144291a1b1c109233352f0156272d10a162434e125f1",
        _AC_SYMBOLS,
    ),
}
"""Annex K of the JPEG standard. Frames from video cameras rely on them without stating them."""


class Scan(NamedTuple):
    start: int
    """Where its coded data begins."""
    end: int
    """Where the next marker is."""
    layout: tuple[object, ...]
    """As the kernels take it."""


@dataclass(slots=True)
class Structure:
    marker: int = 0
    """Of the frame, which says how it is coded."""
    precision: int = 0
    components: list[Component] = field(default_factory=list)
    """Empty unless the frame is of a kind that can be split."""
    scans: list[Scan] = field(default_factory=list)
    end: int = 0
    """Just after the end marker, or 0 if the walk stopped before one."""


class _Part(NamedTuple):
    name: int
    across: int
    down: int
    steps: int


def walk(data: bytes | bytearray | memoryview) -> Structure:
    """Bytes between segments are passed over. It stops at whatever it cannot follow."""
    return _Walk(data).run()


class _Walk:
    def __init__(self, data: bytes | bytearray | memoryview) -> None:
        self._data, self._found = data, Structure()
        self._tables, self._steps, self._restart = dict(_STANDARD_TABLES), dict[int, bytes](), 0
        self._parts: list[_Part] = []
        self._size = self._units = (0, 0)

    def run(self) -> Structure:
        data, found = self._data, self._found
        match = _MARKER.search(data, 2)
        while match and (marker := data[match.start() + 1]) not in (START[1], _END):
            start = match.end() + 2
            end = match.end() + int.from_bytes(data[match.end() : start])
            if not start <= end <= len(data):
                break
            match = _MARKER.search(data, end)
            if marker < 0xE0 and not self._take(
                marker, bytes(data[start:end]), end, match.start() if match else len(data)
            ):
                break
        else:
            found.end = match.end() if match and marker == _END else 0
        found.components = [
            component._replace(steps=self._steps.get(part.steps, component.steps))
            for component, part in zip(found.components, self._parts, strict=False)
        ]
        return found

    def _take(self, marker: int, body: bytes, end: int, next_marker: int) -> bool:
        if marker in _FRAMES:
            return not self._found.marker and self._take_frame(marker, body)
        if marker == _SCAN:
            return len(self._found.scans) < _MAX_SCANS and self._take_scan(body, end, next_marker)
        if marker == _RESTART:
            self._restart = int.from_bytes(body[:2])
        while marker == _TABLES and body:
            size = 17 + sum(body[1:17])
            self._tables[body[0]], body = body[1:size], body[size:]
        while marker == _STEPS and body and len(body) > (size := 128 if body[0] >> 4 else 64):
            steps = struct.unpack_from(">64H" if size > 64 else "64B", body, 1)
            self._steps[body[0] & 15] = (
                bytes(min(step, 255) for step in steps) if size > 64 else body[1:65]
            )
            body = body[1 + size :]
        return True

    def _take_frame(self, marker: int, body: bytes) -> bool:
        self._found.marker, self._found.precision = marker, body[0] if body else 0
        if marker not in HUFFMAN_FRAMES or len(body) < 6 or len(body) < 6 + 3 * body[5]:
            return False
        precision, height, width, count = struct.unpack_from(">BHHB", body)
        rows = struct.iter_unpack("3B", body[6 : 6 + 3 * count])
        parts = [_Part(name, factors >> 4, factors & 15, steps) for name, factors, steps in rows]
        if precision != 8 or not (height and width and 1 <= count <= 4):
            return False
        if not all(1 <= part.across <= 4 and 1 <= part.down <= 4 for part in parts):
            return False
        self._parts = parts if count > 1 else [parts[0]._replace(across=1, down=1)]
        self._size = width, height
        self._units = self._tiles_of(_Part(0, 1, 1, 0))
        across, down = self._units
        self._found.components = [
            Component(down * p.down, across * p.across, b"\1" * 64) for p in self._parts
        ]
        return True

    def _tiles_of(self, part: _Part) -> tuple[int, int]:
        widest, tallest = max(p.across for p in self._parts), max(p.down for p in self._parts)
        return -(-self._size[0] * part.across // (8 * widest)), -(
            -self._size[1] * part.down // (8 * tallest)
        )

    def _take_scan(self, body: bytes, start: int, end: int) -> bool:
        count, names = body[0] if body else 0, [part.name for part in self._parts]
        if not 1 <= count <= len(names) or len(body) < 4 + 2 * count:
            return False
        parts, units, components = [], self._units, self._found.components
        for name, tables in struct.iter_unpack("2B", body[1 : 1 + 2 * count]):
            if name not in names:
                return False
            number = names.index(name)
            names[number], part = -1, self._parts[number]  # some encoders give components one name
            if count == 1:
                units, part = self._tiles_of(part), part._replace(across=1, down=1)
            first = sum(component.tiles for component in components[:number])
            codes = self._tables.get(tables >> 4, b""), self._tables.get(16 | tables & 15, b"")
            parts.append((first, components[number].width, part.across, part.down, *codes))
        progressive = self._found.marker == _PROGRESSIVE
        first, last, bits = body[1 + 2 * count : 4 + 2 * count] if progressive else (0, 63, 0)
        if progressive and (
            first > last or last > 63 or bits & 15 > 13 or (count > 1 if first else last)
        ):
            return False
        layout = (
            *units,
            self._restart,
            progressive,
            first,
            last,
            bits > 15,
            bits & 15,
            tuple(parts),
        )
        self._found.scans.append(Scan(start, end, layout))
        return True
