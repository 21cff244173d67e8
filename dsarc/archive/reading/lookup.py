"""Finds some paths in a names record, without making a member of every other."""

from collections.abc import Iterable
from typing import Any

from dsarc import kernels
from dsarc.errors import DamagedError
from dsarc.format.columns import column_words, unpack_string
from dsarc.format.limits import MAX_PATH, MAX_TEXT
from dsarc.format.names import unpack_kinds

Span = tuple[bytes, bytes]
"""The paths that sort from the first string up to the second, but without that."""


def exactly(path: bytes) -> Span:
    return path, path + b"\0"


def starting(prefix: bytes) -> Span:
    stem = prefix.rstrip(b"\xff")
    return prefix, stem[:-1] + bytes([stem[-1] + 1]) if stem else b"\xff" * (MAX_PATH + 1)


def bounds_of(spans: Iterable[Span]) -> tuple[bytes, ...]:
    """Where their union starts and stops, in turn."""
    bounds: list[bytes] = []
    for start, stop in sorted(spans):
        if bounds and start <= bounds[-1]:
            bounds[-1] = max(bounds[-1], stop)
        else:
            bounds += start, stop
    return tuple(bounds)


def marks(names: Any, bounds: tuple[bytes, ...]) -> bytes:
    """For each member of a parsed record, 1 if its path lies within the bounds, and otherwise 0."""
    count, heads, tails = len(unpack_kinds(names)), names.heads, names.tails
    shared = column_words(heads, count), heads.base, column_words(tails, count), tails.base
    try:
        return kernels.mark_paths(*shared, unpack_string(names.middles), bounds, MAX_PATH, MAX_TEXT)
    except kernels.KernelError as error:
        raise DamagedError("the paths are malformed") from error
