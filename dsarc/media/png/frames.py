"""Decodes a file's frames, and notes whatever else their streams hold."""

import zlib
from typing import NamedTuple

from dsarc import kernels
from dsarc.media.png import chunks, header, rows

_MAX_SURPLUS = 1 << 20
_ZLIB_HEADER_SIZE = 2


class Frame(NamedTuple):
    run: chunks.Run
    stream: bytes
    """A sound zlib stream, with nothing after it."""
    plain: bytes
    """What it inflates to."""
    tail: bytes
    omits_adler: bool
    """The checksum is wrong or cut short, and what stands in its place is part of the tail."""
    pixels: bytes
    """Indices keep the file's numbers."""
    fits: bytes
    """The filter choices that fit each row: see `choices`."""
    padding: bytes

    @property
    def is_odd(self) -> bool:
        surplus = len(self.plain) > self.run.header.plain_size
        return bool(surplus or self.tail or self.omits_adler or self.run.wrong_crcs)


class Decoded(NamedTuple):
    data: bytes
    palette: chunks.Palette
    frames: list[Frame]
    """Those that can be decoded: at least one."""


def decode(data: bytes) -> Decoded | None:
    first = data.startswith(header.SIGNATURE) and header.read(data[: header.HEAD_SIZE])
    if not first:
        return None
    runs, palette = chunks.find_runs(data, first)
    frames, room = [], header.MAX_BYTES
    for run in runs:
        room -= run.header.shape.image_bytes
        if room < 0:
            return None
        if frame := _decode_frame(run):
            room -= len(frame.plain) - run.header.plain_size
            frames.append(frame)
        else:
            room -= _MAX_SURPLUS
    return Decoded(data, palette, frames) if frames else None


def _decode_frame(run: chunks.Run) -> Frame | None:
    size = run.header.plain_size
    try:
        inflated = _inflate(b"".join(run.parts), size + _MAX_SURPLUS)
        if not inflated or len(inflated[1]) < size:
            return None
        return Frame(run, *inflated, *rows.unfilter(run.header, inflated[1][:size]))
    except (zlib.error, kernels.KernelError):
        return None


def _inflate(data: bytes, most: int) -> tuple[bytes, bytes, bytes, bool] | None:
    """A frame's `stream`, `plain`, `tail` and `omits_adler`. Memory grows with the output."""
    if len(data) <= _ZLIB_HEADER_SIZE or not _is_zlib_header(data[0], data[1]):
        return None
    inflater = zlib.decompressobj(-zlib.MAX_WBITS)
    plain = inflater.decompress(data[_ZLIB_HEADER_SIZE:], most)
    if not inflater.eof:
        return None
    rest, adler = inflater.unused_data, zlib.adler32(plain).to_bytes(4)
    if rest == adler:
        return data, plain, b"", False
    stream = data[: len(data) - len(rest)] + adler
    return stream, plain, rest.removeprefix(adler), not rest.startswith(adler)


def _is_zlib_header(method: int, flags: int) -> bool:
    """Deflate with a window of up to 32 KiB, no dictionary, and check bits that fit."""
    return method & 0x8F == 8 and not flags & 0x20 and (method << 8 | flags) % 31 == 0
