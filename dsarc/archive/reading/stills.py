"""The pixels of a block of PNGs, without rebuilding the files.

A block's digest is of the files, so it cannot be checked here. Damage is found by the checksums of
the block's record and of its model, which cover every byte that the pixels are decoded from.
"""

from collections.abc import Mapping

from dsarc.archive.reading.decoding import ModelFinder, parse_images
from dsarc.errors import DamagedError
from dsarc.format.blocks import Block
from dsarc.kernels import KernelError
from dsarc.media.piece import Medium, RecipeError, reader_of
from dsarc.media.png.stills import Still, opens_a_file

Stills = dict[tuple[int, int], Still]
"""By the offset and size of each one's content."""


def whole_contents(start: int, end: int, sizes: Mapping[int, int]) -> list[tuple[int, int]]:
    """The offset and size of each content in a stretch, or none unless they fill it exactly."""
    places = []
    while start < end and start in sizes:
        places.append((start, sizes[start]))
        start += sizes[start]
    return places if start == end else []


def decode_stills(block: Block, find_model: ModelFinder, places: list[tuple[int, int]]) -> Stills:
    """Nothing is decoded unless each of the block's contents is a PNG in one piece.

    Only a rebuilt PNG shows its length. But every content has a piece, so if there are no more
    pieces than contents, they pair off in order.
    """
    try:
        images = parse_images(block, find_model)
        media, recipes, shapes = images.pieces.media, images.pieces.recipes, images.shapes
        if len(media) != len(places) or set(media) != {Medium.PNG}:
            return {}
        if not all(map(opens_a_file, recipes, shapes)):
            return {}
        read = reader_of(images.decode())
    except (KernelError, RecipeError) as error:
        raise DamagedError(str(error)) from error
    return {
        place: Still(recipe, shape, read(shape.total_bytes))
        for place, recipe, shape in zip(places, recipes, shapes, strict=True)
    }
