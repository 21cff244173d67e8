"""Recipes that rebuild deflate streams from what they inflate to: see spec/deflate.md."""

import zlib
from collections.abc import Iterable, Sequence

from dsarc import kernels
from dsarc.media.piece import Buffer

PLAIN_ZLIB = b"\x78\x5e\x04\xf9\x69"
"""How a stream is written when its own bytes need not be kept: as by zlib at level 4, filtered."""
HURRIED_ZLIB = b"\x78\x01\x71\xf9\x69"
"""The same with no matches but runs, which lose little on a photograph."""

_SPARE_BYTES = 48
_SHARE_FOR_RECIPE = 4
_NO_HEADER = 0


class Explainer:
    """Explains one stream after another. Neighbours tend to come from one encoder."""

    def __init__(self) -> None:
        self._history = b""

    def explain(self, streams: Iterable[tuple[Buffer, Buffer, int]]) -> list[bytes | None]:
        """Takes raw streams, each with its plain bytes and the zlib header that it had."""
        jobs = tuple(
            (stream, plain, header, _SPARE_BYTES + len(stream) // _SHARE_FOR_RECIPE)
            for stream, plain, header in streams
        )
        self._history, recipes = kernels.deflate_explain(self._history, jobs)
        return recipes


def explain_zlib(
    explainer: Explainer, pairs: Sequence[tuple[Buffer, Buffer]]
) -> list[bytes | None]:
    """Like `explain_raw`, for whole zlib streams, each with what it inflates to."""
    recipes = explainer.explain(
        (memoryview(stream)[2:-4], plain, int.from_bytes(stream[:2])) for stream, plain in pairs
    )
    return [
        bytes(stream[:2]) + recipe if recipe and stream[-4:] == _checksum(plain) else None
        for (stream, plain), recipe in zip(pairs, recipes, strict=True)
    ]


def rebuild_zlib(recipe: Buffer, plain: Buffer) -> bytes:
    return b"".join([recipe[:2], rebuild_raw(recipe[2:], plain), _checksum(plain)])


def explain_raw(explainer: Explainer, stream: Buffer, plain: Buffer) -> bytes | None:
    """None if the recipe would cost too much, or `stream` is not just a deflation of `plain`."""
    return explainer.explain([(stream, plain, _NO_HEADER)])[0]


def rebuild_raw(recipe: Buffer, plain: Buffer) -> bytes:
    return kernels.deflate_rebuild(recipe, plain)


def _checksum(plain: Buffer) -> bytes:
    return zlib.adler32(plain).to_bytes(4)
