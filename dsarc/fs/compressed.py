"""Reads a stream that may be compressed, checks its checksums, and never takes a cut for its end.

tarfile's own readers check no checksum and stop after one member. Those of bz2 and lzma drop
whatever follows a member in silence, unless another follows at once.
"""

import bz2
import gzip
import io
import lzma
import re
import zlib
from collections.abc import Callable, Generator, Iterator
from itertools import chain
from typing import IO, Any, cast

import zstandard

ERRORS = (EOFError, zlib.error, lzma.LZMAError, zstandard.ZstdError)
"""A bad stream raises one of these, or an OSError that has no number."""

_HEAD = 10
_STEP = 1 << 20
_INPUT_STEP = 1 << 16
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


class TrailingDataError(EOFError):
    """What follows a compressed stream is neither zeros nor another such stream."""


_Decompressor = bz2.BZ2Decompressor | lzma.LZMADecompressor
_Reader = Callable[[bytes, IO[bytes]], Generator[bytes, None, bytes]]


def decompressed(stream: IO[bytes]) -> IO[bytes]:
    head = stream.read(_HEAD)
    whole = _joined(chain([head], iter(lambda: stream.read(_STEP), b"")))
    if head.startswith(b"\x1f\x8b\x08"):
        return cast(IO[bytes], gzip.open(whole))
    readers: dict[bytes, _Reader] = {
        rb"BZh.(1AY&SY|\x17rE8P\x90)": lambda *given: _one(bz2.BZ2Decompressor(), *given),
        rb"\xfd7zXZ\x00": lambda *given: _one(lzma.LZMADecompressor(), *given),
        rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18": _zstd_frame,
    }
    for magic, read_one in readers.items():
        if re.match(magic, head, re.DOTALL):
            return _joined(_in_turn(whole, magic, read_one))
    for magic, program in _UNREAD.items():
        if re.match(magic, head, re.DOTALL):
            raise UnreadCompressionError(program)
    return whole


def _in_turn(stream: IO[bytes], magic: bytes, read_one: _Reader) -> Iterator[bytes]:
    """Zeros may follow each compressed stream, since tar pads what it writes to a pipe."""
    rest = b""
    while data := rest or stream.read(_INPUT_STEP):
        if rest := data.lstrip(b"\0"):
            rest += stream.read(_HEAD) if len(rest) < _HEAD else b""
            if not re.match(magic, rest, re.DOTALL):
                raise TrailingDataError("other data follows its compressed part")
            rest = yield from read_one(rest, stream)


def _one(coder: _Decompressor, data: bytes, stream: IO[bytes]) -> Generator[bytes, None, bytes]:
    """Decodes a stream that begins with `data`, and returns what was read beyond its end."""
    while True:
        yield coder.decompress(data, _STEP)
        if coder.eof:
            return coder.unused_data
        data = _more(stream) if coder.needs_input else b""


def _zstd_frame(data: bytes, stream: IO[bytes]) -> Generator[bytes, None, bytes]:
    """The same. Its output cannot be limited, so its input comes in small steps."""
    frame = zstandard.ZstdDecompressor(max_window_size=_ZSTD_WINDOW).decompressobj()
    while True:
        for at in range(0, len(data), _ZSTD_STEP):
            yield frame.decompress(data[at : at + _ZSTD_STEP])
            if frame.eof:
                return frame.unused_data + data[at + _ZSTD_STEP :]
        data = _more(stream)


def _more(stream: IO[bytes]) -> bytes:
    if not (data := stream.read(_INPUT_STEP)):
        raise EOFError("its compressed data is cut short")
    return data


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
