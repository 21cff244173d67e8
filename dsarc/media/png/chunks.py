"""Finds the runs of chunks that hold a frame's stream, and cuts a stream into them again."""

import struct
import zlib
from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import NamedTuple

from dsarc.media.piece import RecipeError
from dsarc.media.png.header import HEAD_SIZE, Header, describe

MAX_CHUNKS = 1 << 20
"""In one run."""
MAX_FRAMES = 1 << 14
FRAMING = 12
"""A chunk's length, type and CRC."""

_CHUNK = struct.Struct(">I4s")
_FRAME_SIZE = struct.Struct(">12xII")
_FRAME_CONTROL_SIZE = 26
_WRONG_CRC = struct.Struct("<I4s")
_LONGEST_CHUNK = (1 << 31) - 1
_IDAT_CRC, _FDAT_CRC = zlib.crc32(b"IDAT"), zlib.crc32(b"fdAT")

ONE_CHUNK = struct.pack("<I", _LONGEST_CHUNK)


class Run(NamedTuple):
    """IDAT chunks that follow each other, or fdAT chunks whose numbers also do."""

    header: Header
    start: int
    end: int
    parts: list[bytes]
    sequence: bytes
    """The number of the first fdAT. Empty for IDAT."""
    wrong_crcs: bytes


class Palette(NamedTuple):
    start: int
    """Of its chunk."""
    colours: bytes


_NO_PALETTE = Palette(-1, b"")


def find_runs(data: bytes, header: Header) -> tuple[list[Run], Palette]:
    runs: list[Run] = []
    at, last, palette, animated = HEAD_SIZE, len(data) - FRAMING, _NO_PALETTE, False
    frame: Header | None = None
    while at <= last:
        size, kind = _CHUNK.unpack_from(data, at)
        end = at + FRAMING + size
        if end > len(data) or kind == b"IEND":
            break
        if kind == b"IDAT" and not runs:
            runs.append(_read_run(data, at, header, b""))
            end, frame = runs[0].end, None
            if not animated:
                break
        elif kind == b"fdAT" and frame and runs and size >= 4 and len(runs) < MAX_FRAMES:
            runs.append(_read_run(data, at, frame, data[at + 8 : at + 12]))
            end, frame = runs[-1].end, None
        elif kind == b"acTL":
            animated = True
        elif kind == b"fcTL" and size == _FRAME_CONTROL_SIZE:
            width, height = _FRAME_SIZE.unpack_from(data, at)
            frame = describe(width, height, header.bits, header.colour_type, header.interlaced)
        elif kind == b"PLTE" and header.indexed and not runs and is_palette(size):
            colours = data[at + 8 : end - 4]
            if data[at:end] == chunk(kind, colours):
                palette = Palette(at, colours)
        at = end
    return runs, palette


def is_palette(size: int) -> bool:
    return size % 3 == 0 and size <= 3 * 256


def chunk(kind: bytes, data: bytes) -> bytes:
    return b"".join([_CHUNK.pack(len(data), kind), data, zlib.crc32(kind + data).to_bytes(4)])


def list_sizes(lengths: Sequence[int]) -> bytes:
    """As few sizes as give these chunks, when the last size repeats while the stream lasts."""
    *sizes, last = lengths
    if last == 0:
        sizes += [0, _LONGEST_CHUNK]
    elif not sizes or last > sizes[-1]:
        sizes.append(_LONGEST_CHUNK)
    while len(sizes) > 1 and sizes[-2] == sizes[-1]:
        sizes.pop()
    return struct.pack(f"<{len(sizes)}I", *sizes)


def write_run(stream: bytes, sizes: bytes, sequence: bytes, wrong_crcs: bytes) -> list[bytes]:
    """Three strings for each chunk: its length and type, its data, and its CRC."""
    if len(sequence) not in (0, 4) or len(wrong_crcs) % _WRONG_CRC.size:
        raise RecipeError("a recipe has the wrong length")
    parts = [stream] if sizes == ONE_CHUNK else _cut(stream, sizes)
    kind, seed = (b"fdAT", _FDAT_CRC) if sequence else (b"IDAT", _IDAT_CRC)
    if sequence:
        parts = [_advance(sequence, n) + part for n, part in enumerate(parts)]
    out = []
    for part in parts:
        out += [_CHUNK.pack(len(part), kind), part, zlib.crc32(part, seed).to_bytes(4)]
    for number, crc in _WRONG_CRC.iter_unpack(wrong_crcs):
        if number >= len(parts):
            raise RecipeError("a recipe has a CRC for a chunk that is not there")
        out[3 * number + 2] = crc
    return out


def _read_run(data: bytes, start: int, header: Header, sequence: bytes) -> Run:
    """The chunk at `start` is whole."""
    wanted, seed = (b"fdAT", _FDAT_CRC) if sequence else (b"IDAT", _IDAT_CRC)
    parts: list[bytes] = []
    at, wrong_crcs = start, []
    while at + FRAMING <= len(data) and len(parts) < MAX_CHUNKS:
        size, kind = _CHUNK.unpack_from(data, at)
        end = at + FRAMING + size
        if kind != wanted or end > len(data):
            break
        part, crc = data[at + 8 : end - 4], data[end - 4 : end]
        if sequence and part[:4] != _advance(sequence, len(parts)):
            break
        if zlib.crc32(part, seed).to_bytes(4) != crc:
            wrong_crcs.append(_WRONG_CRC.pack(len(parts), crc))
        parts.append(part[4:] if sequence else part)
        at = end
    return Run(header, start, at, parts, sequence, b"".join(wrong_crcs))


def _advance(sequence: bytes, by: int) -> bytes:
    return ((int.from_bytes(sequence) + by) % (1 << 32)).to_bytes(4)


def _cut(stream: bytes, sizes: bytes) -> list[bytes]:
    if not sizes or len(sizes) % 4 or len(sizes) > 4 * (MAX_CHUNKS + 1):
        raise RecipeError("a recipe's chunk sizes are malformed")
    *listed, repeated = struct.unpack(f"<{len(sizes) // 4}I", sizes)
    *cuts, used = accumulate(listed, initial=0)
    if not repeated or used > len(stream):
        raise RecipeError("a recipe's chunk sizes do not fit")
    rest = range(used, len(stream), repeated)
    if len(cuts) + len(rest) > MAX_CHUNKS:
        raise RecipeError("a recipe has too many chunks")
    return [stream[start:end] for start, end in pairwise([*cuts, *rest, len(stream)])]
