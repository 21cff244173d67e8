"""The closed tables of file types and of media."""

from collections.abc import Callable

from dsarc.media import arrays, jpeg, png, pnm, samples
from dsarc.media.deflate import Explainer
from dsarc.media.piece import Buffer, Medium, Piece, Shape
from dsarc.media.samples import Layout

HEAD_SIZE = 1 << 14
"""How much of a file's start tells its type."""

LAYOUTS: tuple[Callable[[bytes], Layout | None], ...] = (pnm.layout, arrays.layout)

JOINERS: dict[int, Callable[[bytes, Shape, Buffer], bytes]] = {
    Medium.INTERLEAVED: samples.join_interleaved,
    Medium.PLANAR: samples.join_planar,
    Medium.PNG: png.join,
}


def find_layout(head: bytes, file_size: int) -> Layout | None:
    """Where the samples lie, in a file that can be split without being read whole."""
    found = (reader(head) for reader in LAYOUTS)
    return next((layout for layout in found if layout and layout.fits(file_size)), None)


def needs_whole(head: bytes, file_size: int) -> bool:
    return head.startswith((png.SIGNATURE, jpeg.START)) and file_size <= png.MAX_BYTES


class Splitter:
    """Splits files that are in memory, a run of neighbours at a time."""

    def __init__(self, only_pixels: bool, hurried: bool) -> None:
        self._only_pixels = only_pixels
        self._explainer = None if only_pixels and hurried else Explainer()

    def split(self, data: bytes) -> list[Piece]:
        """No pieces means that no model understands the file."""
        if data.startswith(png.SIGNATURE):
            piece = png.split(data, self._explainer, self._only_pixels)
            return [piece] if piece else []
        layout, rest = find_layout(data[:HEAD_SIZE], len(data)), memoryview(data)

        def read(size: int) -> memoryview:
            nonlocal rest
            taken, rest = rest[:size], rest[size:]
            return taken

        return [*samples.split(layout, len(data), read)] if layout else []
