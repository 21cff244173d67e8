"""The closed tables of file types and of media."""

from collections.abc import Callable, Sequence
from itertools import repeat

from dsarc.media import arrays, jpeg, png, pnm, samples
from dsarc.media.deflate import Explainer, explain_zlib
from dsarc.media.dialects import find_dialect, is_whole_list
from dsarc.media.piece import Buffer, Medium, Piece, Shape, reader_of
from dsarc.media.samples import Layout

HEAD_SIZE = 1 << 14
"""How much of a file's start tells its type."""

LAYOUTS: tuple[Callable[[bytes], Layout | None], ...] = (pnm.layout, arrays.layout)

JOINERS: dict[int, Callable[[bytes, Shape, Buffer], bytes]] = {
    Medium.INTERLEAVED: samples.join_interleaved,
    Medium.PLANAR: samples.join_planar,
    Medium.PNG: png.join,
}

_SAMPLES_A_PNG_BYTE = 8 * 1032
"""A sample has at least a bit, and deflate takes at least two bits for 258 bytes."""


def least_size(medium: int, shape: Shape) -> int:
    """No piece of this shape joins into fewer bytes."""
    return shape.total_bytes // (_SAMPLES_A_PNG_BYTE if medium == Medium.PNG else 1)


def find_layout(head: bytes, file_size: int) -> Layout | None:
    """Where the samples lie, in a file that can be split without being read whole."""
    found = (reader(head) for reader in LAYOUTS)
    return next((layout for layout in found if layout and layout.fits(file_size)), None)


def needs_whole(head: bytes, file_size: int) -> bool:
    if head.startswith((png.SIGNATURE, jpeg.START)):
        return file_size <= png.MAX_BYTES
    return is_whole_list(find_dialect(head, file_size), file_size)


class Splitter:
    """Splits files that are in memory, a run of neighbours at a time."""

    def __init__(self, only_pixels: bool, hurried: bool) -> None:
        self._only_pixels, self._hurried = only_pixels, hurried
        self._explainer = Explainer()

    def split(self, data: bytes) -> list[Piece]:
        """No pieces means that the file holds no pixels that can be modelled."""
        return self.split_all([data])[0]

    def split_all(self, files: Sequence[bytes]) -> list[list[Piece]]:
        pngs = {n: found for n, data in enumerate(files) if (found := png.decode(data))}
        free = {n for n in pngs if self._only_pixels and png.allows_new_streams(files[n])}
        unexplained = free if self._hurried else set()
        frames = (frame for n in pngs if n not in unexplained for frame in pngs[n].frames)
        pairs = [(frame.stream, frame.plain) for frame in frames]
        pieces = [[] if n in pngs else _split_samples(data) for n, data in enumerate(files)]
        explained = iter(explain_zlib(self._explainer, pairs))
        habit = png.find_habit(pngs.values())
        for n, found in pngs.items():
            recipes = repeat(None) if n in unexplained else explained
            pieces[n] = png.split(found, recipes, habit, n in free, self._hurried)
        return pieces


def _split_samples(data: bytes) -> list[Piece]:
    layout = find_layout(data[:HEAD_SIZE], len(data))
    return [*samples.split(layout, len(data), reader_of(data))] if layout else []
