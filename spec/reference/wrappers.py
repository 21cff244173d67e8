"""From a wrapper's recipe and parts to its bytes: see wrappers.md."""

import struct
import zlib
from collections.abc import Iterator, Sequence
from itertools import chain, repeat
from typing import NamedTuple

import numpy as np

from spec.reference import deflate
from spec.reference.columns import require

GZIP, ZIP, TAR, TIFF, BMP = range(5)
STORED, DEFLATE, ZLIB, LZW, PACKBITS = range(5)
BIG_ENDIAN, SIGNED, DIFFERENCED, PLANAR, BLUE_FIRST = 1, 2, 4, 8, 16
CLEAR, END = 256, 257

Fields = Iterator[tuple[int, bytes]]


class Hole(NamedTuple):
    place: int
    at: int
    plain: bytes
    filling: bytes


class Cursor:
    def __init__(self, data: bytes) -> None:
        self.data, self.at = data, 0

    def take(self, size: int) -> bytes:
        self.at += size
        require(self.at <= len(self.data), "a wrapper's recipe is cut short")
        return self.data[self.at - size : self.at]

    def number(self) -> int:
        digits = [self.take(1)[0]]
        while digits[-1] >= 128:
            require(len(digits) < 9, "a number is too long")
            digits += self.take(1)
        return sum(digit % 128 << 7 * place for place, digit in enumerate(digits))

    def signed(self) -> int:
        half, is_negative = divmod(self.number(), 2)
        return -half - 1 if is_negative else half

    def string(self) -> bytes:
        return self.take(self.number())

    def rest(self) -> bytes:
        return self.take(len(self.data) - self.at)


def join(wrapper: int, recipe: bytes, parts: Sequence[bytes]) -> bytes:
    require(0 <= wrapper <= BMP, "unknown wrapper")
    cursor = Cursor(recipe)
    holes = read_holes(cursor, [source_of(cursor, part) for part in parts])
    blanked = cursor.number()
    marks = [cursor.signed() for _ in range(cursor.number())]
    require(len(holes) <= 1 << 20 and len(marks) <= 6 * (len(holes) + 1), "a recipe is too long")
    text = cursor.rest()
    require(blanked <= 1, "`blanked` is neither 0 nor 1")
    require(all(hole.place <= len(text) for hole in holes), "the gaps do not fit the text")
    if blanked and wrapper != BMP:
        fields = (gzip_fields, zip_fields, tar_fields, tiff_fields)[wrapper]
        text = restored(text, fields(text, holes, marks))
    out, done = bytearray(), 0
    for hole in holes:
        out += text[done : hole.place] + hole.filling
        done = hole.place
    return bytes(out + text[done:])


def read_holes(cursor: Cursor, sources: list[bytes]) -> list[Hole]:
    holes, ends, allowed = [], [0] * len(sources), sum(map(len, sources))
    place = filled = part = 0
    for _ in range(cursor.number()):
        place += cursor.number()
        coding = cursor.number()
        part += cursor.signed()
        require(0 <= part < len(sources), "no such part")
        start = ends[part] + cursor.signed()
        ends[part] = start + (cursor.number() or len(sources[part]))
        require(0 <= start < ends[part] <= len(sources[part]), "a hole is outside its source")
        plain = sources[part][start : ends[part]]
        allowed -= len(plain)
        require(allowed >= 0, "the holes take more than the sources have")
        filling = filling_of(coding, cursor.string(), plain)
        holes.append(Hole(place, place + filled, plain, filling))
        filled += len(filling)
    return holes


def source_of(cursor: Cursor, part: bytes) -> bytes:
    bits = cursor.number()
    if bits == 0:
        return part
    sides = [cursor.number() for _ in range(6)]
    images, height, width, channels, tile_height, tile_width = sides
    flags, palette, depth = cursor.number(), cursor.string(), 2 if bits == 16 else 1
    require(bits in (1, 2, 4, 8, 16) and all(sides) and flags < 32, "a layout is malformed")
    require(height % tile_height == width % tile_width == tile_width * bits % 8 == 0, "bad tiles")
    require(len(part) == images * height * width * channels * depth, "a layout does not fit")
    require(len(palette) <= (256 if depth == 1 else 0), "a palette is too long")

    samples = np.array([*palette, *range(len(palette), 256**depth)])[
        np.frombuffer(part, f"<u{depth}")
    ]
    if channels > 4:
        samples = np.moveaxis(samples.reshape(images, channels, height, width), 1, 3)
    samples = samples.reshape(images, height, width, channels)
    if flags & BLUE_FIRST:
        require(channels in (3, 4), "there is no blue to put first")
        samples[..., [0, 2]] = samples[..., [2, 0]]
    if flags & SIGNED:
        samples += 2 ** (bits - 1)
    ordered = []
    for image in samples:
        for plane in np.split(image, channels if flags & PLANAR else 1, axis=2):
            for band in np.split(plane, height // tile_height):
                for tile in np.split(band, width // tile_width, axis=1):
                    coded = tile.copy()
                    if flags & DIFFERENCED:
                        coded[:, 1:] -= tile[:, :-1]
                    ordered.append(coded.ravel() % 2**bits)
    values = np.concatenate(ordered)
    if bits == 16:
        return values.astype(">u2" if flags & BIG_ENDIAN else "<u2").tobytes()
    return np.packbits(np.unpackbits(values.astype("u1")[:, None], axis=1)[:, -bits:]).tobytes()


def filling_of(coding: int, notes: bytes, plain: bytes) -> bytes:
    if coding == DEFLATE:
        return deflate.rebuild_raw(notes, plain)
    if coding == ZLIB:
        return deflate.rebuild_zlib(notes, plain)
    if coding == LZW:
        return lzw(Cursor(notes), plain)
    if coding == PACKBITS:
        return packbits(Cursor(notes), plain)
    require(coding == STORED, "unknown coding")
    return plain


def lzw(notes: Cursor, plain: bytes) -> bytes:
    dropped, packed = notes.number(), notes.rest()
    require(dropped <= 6 and len(packed) >= 2 and len(packed) % 2 == 0, "bad LZW notes")
    counts = [count for (count,) in struct.iter_unpack("<H", packed)]
    require(all(counts), "a count is 0")
    digits, since = [], 0
    for code in lzw_codes(plain, chain(counts, repeat(counts[-1]))):
        digits.append(f"{code:0{min((258 + since).bit_length(), 12)}b}")
        since = 0 if code == CLEAR else since + 1
    bits = "".join(digits)
    bits += "0" * (-len(bits) % 8)
    return int(bits, 2).to_bytes(len(bits) // 8)[: max(0, len(bits) // 8 - dropped)]


def lzw_codes(plain: bytes, counts: Iterator[int]) -> Iterator[int]:
    at = 0
    while at < len(plain):
        yield CLEAR
        table = {bytes([byte]): byte for byte in range(256)}
        for free in range(258, 258 + next(counts)):
            end = at + 1
            while end < len(plain) and plain[at : end + 1] in table:
                end += 1
            yield table[plain[at:end]]
            if end < len(plain) and free < 4096:
                table[plain[at : end + 1]] = free
            at = end
            if at == len(plain):
                break
    yield END


def packbits(notes: Cursor, plain: bytes) -> bytes:
    style, row = notes.number(), notes.number()
    require(style < 12 and row > 0, "bad PackBits notes")
    corrected, corrected_packets = {}, 0
    while notes.at < len(notes.data):
        skip = notes.take(1)[0]
        corrected_packets += skip
        if skip != 255:
            corrected[corrected_packets] = notes.take(1)[0]
            corrected_packets += 1
    out, at, packets = bytearray(), 0, 0
    while at < len(plain):
        seen = plain[at : min(at + 132, (at // row + 1) * row)]
        header = corrected.get(packets, predicted_header(seen, style))
        taken = header + 1 if header < 128 else 257 - header if header > 128 else 0
        out += bytes([header]) + plain[at : at + (taken if header <= 128 else 1)]
        at, packets = at + taken, packets + 1
    require(at == len(plain) and packets >= corrected_packets, "corrections do not fit")
    return bytes(out)


def predicted_header(seen: bytes, style: int) -> int:
    longest = 127 if style & 2 else 128
    size = min(longest, len(seen) - len(seen.lstrip(seen[:1])))
    if size >= 2 + (style & 1):
        return 257 - size
    while size < min(longest, len(seen)):
        first, second, third, fourth = (seen[at : at + 1] for at in range(size, size + 4))
        is_lone = size + 2 <= longest and third not in (b"", first, fourth)
        if first == second and (not is_lone, third == first, True)[style >> 2]:
            break
        size += 1
    return size - 1


def restored(text: bytes, fields: Fields) -> bytes:
    out = bytearray(text)
    for place, prediction in fields:
        where, blank = slice(place, place + len(prediction)), b"\xaa" * len(prediction)
        if 0 <= place <= len(text) - len(prediction) and out[where] in (prediction, blank):
            out[where] = blank if out[where] == prediction else prediction
    return bytes(out)


def unsigned(value: int, width: int, big_endian: bool = False) -> bytes:
    return (value & (1 << 8 * width) - 1).to_bytes(width, "big" if big_endian else "little")


def gzip_fields(text: bytes, holes: list[Hole], marks: list[int]) -> Fields:
    for place, _, plain, filling in holes:
        if place >= 6 and text[place - 6 : place - 2] == b"BC\2\0":
            yield place - 2, unsigned(len(filling) + 25, 2)
        yield place, unsigned(zlib.crc32(plain), 4) + unsigned(len(plain), 4)


def tar_fields(text: bytes, holes: list[Hole], marks: list[int]) -> Fields:
    for place, _, _, filling in holes:
        if place >= 512:
            header = bytearray(text[place - 512 : place])
            header[124:135] = digits = f"{len(filling):011o}"[-11:].encode()
            header[148:156] = b" " * 8
            yield place - 512 + 124, digits
            yield place - 512 + 148, f"{sum(header):06o}".encode()


def zip_fields(text: bytes, holes: list[Hole], marks: list[int]) -> Fields:
    require(len(marks) == 1 + 3 * len(holes), "a zip has the wrong number of marks")
    last_place, entry = 0, len(text)
    for index, (place, at, plain, filling) in enumerate(holes):
        lead, extra, step = marks[1 + 3 * index : 4 + 3 * index]
        local = last_place + lead
        name = place - extra - local - 30
        entry += step
        require(lead >= 0 and extra >= 0 and name >= 0, "a local header does not fit")
        crc, packed, size = (unsigned(v, 4) for v in (zlib.crc32(plain), len(filling), len(plain)))
        yield from in_a_row(local + 14, crc, packed, size, unsigned(name, 2))
        yield from in_a_row(entry + 16, crc, packed, size, unsigned(name, 2))
        if extra >= 20:
            yield place - 16, unsigned(len(plain), 8) + unsigned(len(filling), 8)
        if text[local + 6] & 8:
            yield from in_a_row(place + 4, crc, packed, size, size)
        yield entry + 12, text[local + 10 : local + 14]
        yield entry + 42, unsigned(marks[0] + at - (place - local), 4)
        yield entry + 46, text[local + 30 : local + 30 + name]
        last_place, entry = place, entry + 46 + name


def in_a_row(place: int, *predictions: bytes) -> Fields:
    for prediction in predictions:
        yield place, prediction
        place += len(prediction)


def tiff_fields(text: bytes, holes: list[Hole], marks: list[int]) -> Fields:
    require(len(marks) % 6 == 2, "a TIFF has the wrong number of marks")
    base, big_endian, done, table = marks[0], marks[1] != 0, 0, 0
    for run in range(2, len(marks), 6):
        skipped, count, step, offset_width, apart, size_width = marks[run : run + 6]
        done, table = done + skipped + count, table + step
        require(skipped >= 0 and count >= 0 and done <= len(holes), "a run has no holes")
        require(offset_width in (1, 2, 4, 8) and size_width in (1, 2, 4, 8), "bad width")
        for i, hole in enumerate(holes[done - count : done]):
            packed = unsigned(len(hole.filling), size_width, big_endian)
            yield table + i * offset_width, unsigned(base + hole.at, offset_width, big_endian)
            yield table + apart + i * size_width, packed
