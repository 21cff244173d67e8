"""The walk over a JPEG's marker segments: see jpeg.md."""

import struct
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

FRAMES = set(range(0xC0, 0xD0)) - {0xC4, 0xC8, 0xCC}
PROGRESSIVE, HUFFMAN, START, END, SCAN, STEPS, RESTART = 0xC2, 0xC4, 0xD8, 0xD9, 0xDA, 0xDB, 0xDD
NOT_MARKERS = {0x00, 0x01, 0xFF, *range(0xD0, 0xD8)}
MAX_SCANS = 256

STANDARD_TABLES = {
    0x00: "00010501010101010100000000000000 000102030405060708090a0b",
    0x01: "00030101010101010101010000000000 000102030405060708090a0b",
    0x10: "0002010303020403050504040000017d "
    "01020300041105122131410613516107227114328191a1082342b1c11552d1f02433627282",
    0x11: "00020102040403040705040400010277 "
    "000102031104052131061241510761711322328108144291a1b1c109233352f0156272d10a162434e125f1",
}
"""An AC table goes on with the symbols that it still lacks, in rising order."""


class Component(NamedTuple):
    name: int
    across: int
    down: int
    table: int


class Part(NamedTuple):
    """A component as one scan has it."""

    number: int
    across: int
    down: int
    dc_table: bytes
    ac_table: bytes


class Scan(NamedTuple):
    start: int
    parts: list[Part]
    rows: int
    columns: int
    restart: int
    progressive: bool
    first: int
    last: int
    refining: bool
    shift: int


@dataclass
class Frame:
    marker: int = 0
    height: int = 0
    width: int = 0
    components: list[Component] = field(default_factory=list)
    scans: list[Scan] = field(default_factory=list)
    steps: dict[int, list[int]] = field(default_factory=dict)

    def cover(self, down: int, across: int) -> tuple[int, int]:
        """The rows and columns of tiles that the picture needs at these factors."""
        tallest = max(component.down for component in self.components)
        widest = max(component.across for component in self.components)
        return -(-self.height * down // (8 * tallest)), -(-self.width * across // (8 * widest))

    @property
    def grids(self) -> list[tuple[int, int]]:
        rows, columns = self.cover(1, 1)
        return [(rows * c.down, columns * c.across) for c in self.components]


def walk(text: bytes) -> Frame:
    frame, restart = Frame(), 0
    tables = {number: standard_table(number) for number in STANDARD_TABLES}
    for marker, body, end in segments(text):
        if marker in FRAMES:
            if frame.components or not read_frame(frame, marker, body):
                break
        elif marker == SCAN:
            scan = read_scan(frame, body, end, tables, restart)
            if not scan or len(frame.scans) == MAX_SCANS:
                break
            frame.scans.append(scan)
        elif marker == RESTART:
            restart = int.from_bytes(body[:2])
        elif marker == HUFFMAN:
            while body:
                size = 17 + sum(body[1:17])
                tables[body[0]], body = body[1:size], body[size:]
        elif marker == STEPS:
            while body and len(body) >= (size := 129 if body[0] > 15 else 65):
                steps = struct.unpack(">64H" if body[0] > 15 else "64B", body[1:size])
                frame.steps[body[0] & 15] = [min(max(step, 1), 255) for step in steps]
                body = body[size:]
    return frame


def standard_table(number: int) -> bytes:
    table = bytes.fromhex(STANDARD_TABLES[number])
    symbols = [s for s in range(256) if number > 15 and 1 <= s & 15 <= 10]
    return table + bytes(s for s in symbols if s not in table[16:])


def segments(text: bytes) -> Iterator[tuple[int, bytes, int]]:
    """Each one's marker, body and end."""
    at = 2
    while 0 <= (at := text.find(0xFF, at)) < len(text) - 1:
        marker = text[at + 1]
        if marker in NOT_MARKERS:
            at += 1
            continue
        end = at + 2 + int.from_bytes(text[at + 2 : at + 4])
        if marker in (START, END) or not at + 4 <= end <= len(text):
            return
        yield marker, text[at + 4 : end], end
        at = end


def read_frame(frame: Frame, marker: int, body: bytes) -> bool:
    if marker > PROGRESSIVE or len(body) < 6:
        return False
    precision, height, width, count = struct.unpack_from(">BHHB", body)
    if precision != 8 or not (height and width and 1 <= count <= 4) or len(body) < 6 + 3 * count:
        return False
    rows = struct.iter_unpack("3B", body[6 : 6 + 3 * count])
    components = [Component(name, both >> 4, both & 15, table) for name, both, table in rows]
    if not all(1 <= c.across <= 4 and 1 <= c.down <= 4 for c in components):
        return False
    frame.marker, frame.height, frame.width = marker, height, width
    frame.components = components if count > 1 else [components[0]._replace(across=1, down=1)]
    return True


def read_scan(
    frame: Frame, body: bytes, start: int, tables: dict[int, bytes], restart: int
) -> Scan | None:
    count, unused = body[0] if body else 0, dict(enumerate(frame.components))
    if not 1 <= count <= len(unused) or len(body) < 4 + 2 * count:
        return None
    parts, units = [], frame.cover(1, 1)
    for name, both in struct.iter_unpack("2B", body[1 : 1 + 2 * count]):
        number = next((n for n, component in unused.items() if component.name == name), None)
        if number is None:
            return None
        _, across, down, _ = unused.pop(number)
        if count == 1:
            units, across, down = frame.cover(down, across), 1, 1
        codes = tables.get(both >> 4, b""), tables.get(16 + (both & 15), b"")
        parts.append(Part(number, across, down, *codes))
    if frame.marker != PROGRESSIVE:
        return Scan(start, parts, *units, restart, False, 0, 63, False, 0)
    first, last, bits = body[1 + 2 * count : 4 + 2 * count]
    if not (last == first == 0 or (count == 1 and 1 <= first <= last <= 63)) or bits & 15 > 13:
        return None
    return Scan(start, parts, *units, restart, True, first, last, bits > 15, bits & 15)
