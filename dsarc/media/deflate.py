"""Finds how zlib was asked to write a stream, so that the predictor can write it again."""

import zlib
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from dsarc import kernels
from dsarc.media.piece import Buffer

_DEFAULT, _FILTERED, _HUFFMAN_ONLY, _RUNS, _FIXED_ONLY = range(5)

# A zlib header says which of these groups the level is in. The likeliest come first.
_LEVELS = ((1,), (4, 5, 3, 2), (6,), (9, 7, 8))
_SPARE_BYTES = 24
_SHARE_FOR_FIXES = 64
_NEGLIGIBLE_SHARE = 8192


class Parameters(NamedTuple):
    level: int
    strategy: int
    memory_level: int
    window_bits: int


class ZlibRecipe(NamedTuple):
    header: bytes
    parameters: Parameters
    block_fixes: bytes = b""
    token_fixes: bytes = b""


PLAIN_RECIPE = ZlibRecipe(b"\x78\x5e", Parameters(4, _FILTERED, 9, 15))
"""How a stream is written when its own bytes need not be kept."""


class Explainer:
    """Explains one stream after another. Neighbours tend to come from one encoder."""

    def __init__(self) -> None:
        self._last: list[Parameters] = []

    def explain_all(self, pairs: Sequence[tuple[bytes, bytes]]) -> list[ZlibRecipe | None]:
        """Most are exact under the parameters of the first, and are confirmed in one call."""
        first = [self.explain(*pair) for pair in pairs[:1]]
        guess, rest = first and first[0], pairs[1:]
        if not guess:
            return [*first, *(self.explain(*pair) for pair in rest)]
        exact = kernels.deflate_confirm(
            tuple((s[2:-4], plain) for s, plain in rest), guess.parameters
        )
        return first + [
            ZlibRecipe(stream[:2], guess.parameters) if confirmed else self.explain(stream, plain)
            for (stream, plain), confirmed in zip(rest, exact, strict=True)
        ]

    def explain(self, stream: bytes, plain: bytes) -> ZlibRecipe | None:
        """`plain` is what the whole of `stream` inflates to."""
        body = memoryview(stream)[2:-4]
        best, room = None, _SPARE_BYTES + len(body) // _SHARE_FOR_FIXES
        for parameters in self._candidates(stream, len(plain)):
            try:
                fixes = kernels.deflate_analyse(body, plain, parameters, room)
            except kernels.KernelError:
                return None
            if fixes is None or (size := len(fixes[0]) + len(fixes[1])) > room:
                continue
            best, room = ZlibRecipe(stream[:2], parameters, *fixes), size - 1
            if size <= len(body) // _NEGLIGIBLE_SHARE or (
                size <= _SPARE_BYTES and self._last == [parameters]
            ):
                break
        if best:
            self._last = [best.parameters]
        return best

    def _candidates(self, stream: bytes, size: int) -> Iterator[Parameters]:
        yield from self._last
        yield from (guess for guess in _guesses(stream, size) if guess not in self._last)


def rebuild(recipe: ZlibRecipe, plain: bytes) -> bytes:
    body = kernels.deflate_rebuild(plain, recipe.parameters, recipe.block_fixes, recipe.token_fixes)
    return b"".join([recipe.header, body, zlib.adler32(plain).to_bytes(4)])


def _guesses(stream: bytes, size: int) -> list[Parameters]:
    stated = (stream[0] >> 4) + 8
    window = max(stated, 9) if size > 1 << stated else 15  # libpng states less than it used
    group = stream[1] >> 6
    ways = [(level, way) for level in _LEVELS[group] for way in (_FILTERED, _DEFAULT)]
    if group == 0:
        ways = [(1, _RUNS), (1, _DEFAULT), (1, _HUFFMAN_ONLY), (6, _FIXED_ONLY)]
    memories = (8, 9), range(7, 0, -1)
    return [Parameters(*way, memory, window) for ms in memories for way in ways for memory in ms]


def explain_zlib(explainer: Explainer, pairs: Sequence[tuple[bytes, bytes]]) -> list[bytes | None]:
    """The same for whole zlib streams, each with what it inflates to."""
    return [found and _as_bytes(found) for found in explainer.explain_all(pairs)]


def rebuild_zlib(recipe: bytes, plain: Buffer) -> bytes:
    return b"".join([recipe[:2], rebuild_raw(recipe[2:], plain), zlib.adler32(plain).to_bytes(4)])


def _as_bytes(found: ZlibRecipe) -> bytes:
    size = len(found.block_fixes).to_bytes(4)
    return found.header + bytes(found.parameters) + size + found.block_fixes + found.token_fixes


PLAIN_ZLIB = _as_bytes(PLAIN_RECIPE)


def explain_raw(explainer: Explainer, stream: Buffer, plain: bytes) -> bytes | None:
    """A recipe for a deflate stream with no zlib header or checksum, unless it costs too much."""
    for header in (b"\x78\x9c", b"\x78\xda", b"\x78\x5e", b"\x78\x01"):
        if found := explainer.explain(b"".join([header, stream, bytes(4)]), plain):
            return _as_bytes(found)[2:]
    return None


def rebuild_raw(recipe: bytes, plain: Buffer) -> bytes:
    end = 8 + int.from_bytes(recipe[4:8])
    return kernels.deflate_rebuild(
        plain, Parameters(*recipe[:4].ljust(4)), recipe[8:end], recipe[end:]
    )
