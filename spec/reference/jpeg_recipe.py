"""Recipes, which turn a JPEG's tiles back into its bytes: see jpeg.md."""

import io
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import accumulate, product
from typing import NamedTuple

from spec.reference.columns import require
from spec.reference.jpeg_markers import Frame, Scan, walk
from spec.reference.raster import Ints

MAX_INNER, MAX_DEPTH, LONGEST_RUN, LONGEST_TILE = 16, 2, 32767, 1024

Codes = dict[int, str]


class Choices(NamedTuple):
    kept: int
    pads: bytes
    breaks: list[int]


@dataclass(frozen=True)
class Recipe:
    text: bytes
    frame: Frame
    choices: list[Choices]
    inner: list[tuple[int, "Recipe"]]

    def frames(self) -> Iterator[Frame]:
        yield self.frame
        for _, recipe in self.inner:
            yield from recipe.frames()


def read_recipe(data: bytes) -> Recipe:
    file = io.BytesIO(data)

    def take(size: int) -> bytes:
        require(size <= len(data) - file.tell(), "a recipe is cut short")
        return file.read(size)

    def numbers(layout: str) -> tuple[int, ...]:
        return struct.unpack(layout, take(struct.calcsize(layout)))

    def read(depth: int) -> Recipe:
        size, scans, inner = numbers("<IHB")
        frame, choices = walk(text := take(size)), []
        require(1 <= scans <= len(frame.scans), "a recipe does not match its text")
        require(inner <= (MAX_INNER if depth < MAX_DEPTH else 0), "too many inner JPEGs")
        for _ in range(scans):
            kept, pads, gaps = numbers("<3I")
            choices.append(Choices(kept, take(pads), [*accumulate(numbers(f"<{gaps}I"))]))
            require(max(choices[-1].breaks, default=0) < 1 << 32, "a break is too late")
        return Recipe(
            text, frame, choices, [(numbers("<I")[0], read(depth + 1)) for _ in range(inner)]
        )

    recipe = read(0)
    require(not file.read(), "a recipe is too long")
    return recipe


def join(recipe: Recipe, frames: Iterator[list[Ints]]) -> bytes:
    """`frames` gives each frame's components, indexed by row, column and place."""
    components, text = next(frames), bytearray(recipe.text)
    for at, inner in recipe.inner:
        data = join(inner, frames)
        require(at + len(data) <= len(text), "an inner JPEG does not fit")
        text[at : at + len(data)] = data
    longest = LONGEST_TILE * sum(rows * columns for rows, columns in recipe.frame.grids)
    for scan, choices in reversed([*zip(recipe.frame.scans, recipe.choices, strict=False)]):
        data = ScanWriter(scan, choices, components).write()
        text[scan.start : scan.start] = data[: choices.kept - 1 if choices.kept else longest]
    return bytes(text)


def huffman_codes(table: bytes) -> Codes:
    codes: Codes = {}
    lengths = [length for length, count in enumerate(table[:16], 1) for _ in range(count)]
    code = before = 0
    for length, symbol in zip(lengths[:256], table[16:], strict=False):
        code <<= length - before
        if code >> length:
            break
        codes.setdefault(symbol, low_bits(code, length))
        code, before = code + 1, length
    return codes


def low_bits(value: int, count: int) -> str:
    return f"{value % (1 << count):0{count}b}" if count else ""


class NoCodeError(Exception):
    """Ends a scan early."""


class ScanWriter:
    def __init__(self, scan: Scan, choices: Choices, components: list[Ints]) -> None:
        self.scan, self.components = scan, components
        self.pads, self.breaks = iter(choices.pads), set(choices.breaks)
        self.bytes, self.bits = bytearray(), ""
        self.run = 0

    def write(self) -> bytes:
        scan = self.scan
        codes = [(huffman_codes(p.dc_table), huffman_codes(p.ac_table)) for p in scan.parts]
        before = [0] * len(scan.parts)
        try:
            for unit in range(scan.rows * scan.columns):
                if self.restarts_before(unit):
                    self.pad()
                    self.bytes += bytes([0xFF, 0xD0 + (unit // scan.restart - 1) % 8])
                    before = [0] * len(scan.parts)
                for part, tile in self.tiles(unit):
                    dc = tile[0] >> scan.shift
                    if scan.first == 0 and scan.refining:
                        self.put(low_bits(dc, 1))
                    elif scan.first == 0:
                        self.put_value(codes[part][0], 0, dc - before[part])
                    before[part] = dc
                    if scan.last:
                        self.put_band(codes[part][1], unit, self.band(tile))
            self.pad()
        except NoCodeError:
            pass
        return bytes(self.bytes)

    def restarts_before(self, unit: int) -> bool:
        return unit > 0 and self.scan.restart > 0 and unit % self.scan.restart == 0

    def tiles(self, unit: int) -> Iterator[tuple[int, list[int]]]:
        row, column = divmod(unit, self.scan.columns)
        for part, (number, across, down, _, _) in enumerate(self.scan.parts):
            for y, x in product(range(down), range(across)):
                yield part, self.components[number][row * down + y, column * across + x].tolist()

    def band(self, tile: list[int]) -> list[int]:
        values, shift = tile[max(self.scan.first, 1) : self.scan.last + 1], self.scan.shift
        return [value >> shift if value >= 0 else -(-value >> shift) for value in values]

    def new_end(self, band: list[int]) -> int:
        """Just after the last new value, or 0."""
        news = (k for k, v in enumerate(band, 1) if (abs(v) == 1 if self.scan.refining else v))
        return max(news, default=0)

    def put_band(self, codes: Codes, unit: int, band: list[int]) -> None:
        end, zeros, corrections = self.new_end(band), 0, ""
        for value in band[:end]:
            if self.scan.refining and abs(value) > 1:
                corrections += low_bits(value, 1)
            elif value == 0 and zeros < 15:
                zeros += 1
            else:
                self.put_value(codes, zeros, value)  # for a zero, the symbol for sixteen
                self.put(corrections)
                zeros, corrections = 0, ""
        if end < len(band) and not self.run:
            self.run = 1
            while self.run < LONGEST_RUN and self.joins_run(unit + self.run):
                self.run += 1
            size = self.run.bit_length() - 1
            self.put_symbol(codes, size << 4, low_bits(self.run, size))
        self.put("".join(low_bits(value, 1) for value in band[end:] if value))
        self.run = max(self.run - 1, 0)

    def joins_run(self, unit: int) -> bool:
        return (
            self.scan.progressive
            and unit < self.scan.rows * self.scan.columns
            and unit not in self.breaks
            and not self.restarts_before(unit)
            and not any(self.new_end(self.band(tile)) for _, tile in self.tiles(unit))
        )

    def put_value(self, codes: Codes, zeros: int, value: int) -> None:
        size = value.bit_length()
        if size > 15:
            raise NoCodeError
        self.put_symbol(codes, zeros << 4 | size, low_bits(value - (value < 0), size))

    def put_symbol(self, codes: Codes, symbol: int, extra: str) -> None:
        if symbol not in codes:
            raise NoCodeError
        self.put(codes[symbol] + extra)

    def pad(self) -> None:
        self.put(low_bits(~next(self.pads, 0), -len(self.bits) % 8))

    def put(self, bits: str) -> None:
        self.bits += bits
        while len(self.bits) >= 8:
            byte, self.bits = int(self.bits[:8], 2), self.bits[8:]
            self.bytes += b"\xff\0" if byte == 0xFF else bytes([byte])
