"""Reads a stream that may be compressed, checks its checksums, and never takes a cut for its end.

tarfile's own readers of compressed streams check no checksum, and stop after one member.
"""

import bz2
import gzip
import io
import lzma
import re
import zlib
from collections.abc import Callable, Iterator
from itertools import chain
from typing import IO, Any, cast

import zstandard

ERRORS = (EOFError, zlib.error, lzma.LZMAError, zstandard.ZstdError)
"""A bad stream raises one of these, or an OSError that has no number."""

_HEAD = 10
_STEP = 1 << 20
_ZSTD_STEP = 1 << 11
"""So many bytes expand to at most 64 MiB."""
_ZSTD_WINDOW = 1 << 31
_UNREAD = {
    rb"\x04\x22\x4d\x18": "lz4",
    rb"LZIP\x01": "lzip",
    rb"\x89LZO\x00": "lzop",
    rb"\x1f\x9d": "compress",
    rb"\x5d\x00\x00.{2}\xff{5}": "lzma",
}


class UnreadCompressionError(Exception):
    """The argument is the name of the program that wrote the stream."""


def decompressed(stream: IO[bytes]) -> IO[bytes]:
    head = stream.read(_HEAD)
    whole = _joined(chain([head], iter(lambda: stream.read(_STEP), b"")))
    openers: dict[bytes, Callable[[IO[bytes]], object]] = {
        rb"\x1f\x8b\x08": gzip.open,
        rb"BZh.1AY&SY": bz2.open,
        rb"\xfd7zXZ\x00": lzma.open,
        rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18": lambda own: _joined(_zstd_frames(own)),
    }
    for magic, opener in openers.items():
        if re.match(magic, head, re.DOTALL):
            return cast(IO[bytes], opener(whole))
    for magic, program in _UNREAD.items():
        if re.match(magic, head, re.DOTALL):
            raise UnreadCompressionError(program)
    return whole


def _zstd_frames(stream: IO[bytes]) -> Iterator[bytes]:
    """Zeros may follow the last frame, since tar pads what it writes to a pipe."""
    decompressor, frame = zstandard.ZstdDecompressor(max_window_size=_ZSTD_WINDOW), None
    while data := stream.read(_ZSTD_STEP):
        while data := data if frame else data.lstrip(b"\0"):
            frame = frame or decompressor.decompressobj()
            yield frame.decompress(data)
            data, frame = (frame.unused_data, None) if frame.eof else (b"", frame)
    if frame:
        raise EOFError("it ends inside a zstd frame")


def _joined(parts: Iterator[bytes]) -> IO[bytes]:
    return io.BufferedReader(_Parts(parts), _STEP)


class _Parts(io.RawIOBase):
    def __init__(self, parts: Iterator[bytes]) -> None:
        self._parts, self._rest = filter(None, parts), memoryview(b"")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = self._rest or memoryview(next(self._parts, b""))
        size = min(len(data), len(buffer))
        buffer[:size], self._rest = data[:size], data[size:]
        return size
