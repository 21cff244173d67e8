"""Which images go to the graphics codec, and their blocks."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

from dsarc import kernels
from dsarc.archive.chunks import blocks
from dsarc.archive.chunks.image_blocks import LARGEST_BLOCK, ImageBlock, cut
from dsarc.archive.chunks.intake import Content
from dsarc.archive.options import PackOptions, Reporter
from dsarc.codecs import graphics
from dsarc.codecs.arena import Size
from dsarc.format.blocks import Block, Codec
from dsarc.format.graphics import GraphicsBody, Samples, build_graphics
from dsarc.media.glance import Glance
from dsarc.media.piece import Piece

_WORTH_A_NET = 600_000
"""Samples. With fewer, a net's weights cost more than they save."""
_SMALL_IMAGE = 1 << 14
"""Pixels. Smaller images, and stacks, are judged together."""
_FLAT, _PARTLY_FLAT = 0.7, 0.25
_SPARSE, _HOLED = 0.7, 0.9
"""The share of the values in its range that an image uses."""
_NET_FAVOUR = 1.04
"""The net of the trial is smaller than the real one, which also decodes much faster."""
_SMALLEST_BLOCK = 4_000_000
_TRIAL_PIXELS, _TRIAL_SIDE = 1 << 17, 128
_COPIES_GAIN = 0.97


def are_drawn(files: Sequence[Sequence[Piece]], options: PackOptions | None = None) -> list[bool]:
    """For the pieces of each file of a chunk, whether graphics suits them better than a net."""
    if files[0][0].shape.depth > 1 or _samples(files) < _WORTH_A_NET:
        return [True] * len(files)
    in_set = [own[0].shape.images > 1 or _pixels(own[0]) < _SMALL_IMAGE for own in files]
    together = [own for own, is_in in zip(files, in_set, strict=True) if is_in]
    is_settled = options and (
        options.level == "fast" or options.trained(files[0][0].shape.channels)
    )
    set_is_drawn = bool(together) and not is_settled and _is_set_drawn(together)
    drawn = [
        set_is_drawn if is_in else _is_drawn(own[0])
        for own, is_in in zip(files, in_set, strict=True)
    ]
    photos = [own for own, is_drawn in zip(files, drawn, strict=True) if not is_drawn]
    return drawn if _samples(photos) >= _WORTH_A_NET else [True] * len(files)


def is_large_and_flat(image: Glance) -> bool:
    """Such an image is drawn, whatever else its chunk holds."""
    return _pixels(image) >= _SMALL_IMAGE and _flatness(image) >= _FLAT


def plan_contents(
    contents: Sequence[Content], options: PackOptions
) -> tuple[list[Content], list[ImageBlock]]:
    """Photographs that use few values are kept apart, so that each has levels of its own."""
    groups = defaultdict(list)
    for content in contents:
        first = content.pieces[0]
        is_apart = _pixels(first) >= _SMALL_IMAGE and _flatness(first) < _FLAT
        groups[_levels([first], _SPARSE) if is_apart and first.shape.depth == 1 else ()].append(
            content
        )
    runs = [_in_order(group, options) for group in groups.values()]
    planned = [block for run in runs for block in plan_pieces([p for c in run for p in c.pieces])]
    return [content for run in runs for content in run], planned


def plan_pieces(pieces: Sequence[Piece]) -> list[ImageBlock]:
    """Blocks are large, since a block copies only from itself."""
    total = sum(piece.shape.total_bytes for piece in pieces)
    target = min(max(total // 4, _SMALLEST_BLOCK), LARGEST_BLOCK - (LARGEST_BLOCK >> 4))
    return [ImageBlock(block, [*_parents(block)]) for block in cut(pieces, target)]


def code_block(planned: ImageBlock, start: int, options: PackOptions, reporter: Reporter) -> Block:
    body, data = block_body(planned.pieces), blocks.joined(planned.parts)
    return blocks.smaller_block(Codec.GRAPHICS, body, data, start, options, reporter)


def block_body(pieces: Sequence[Piece]) -> bytes:
    samples, listed = _choose_samples(pieces), blocks.listed(pieces, [*_parents(pieces)])
    streams = graphics.encode(blocks.joined([piece.pixels for piece in pieces]), listed, samples)
    return build_graphics(GraphicsBody(samples, listed, streams))


def plain_samples(pieces: Sequence[Piece], share: float = _HOLED) -> Samples:
    """With levels, if the values use less than that share of their range."""
    is_tiny = sum(piece.shape.total_bytes for piece in pieces) < _SMALL_IMAGE
    return Samples(*pieces[0].shape[3:], levels=() if is_tiny else _levels(pieces, share))


def crops(pieces: Sequence[Piece], most: int) -> tuple[list[bytes], list[Size]]:
    """The middles of some of the images, with about `most` pixels in all."""
    images = [(piece, number) for piece in pieces for number in range(piece.shape.images)]
    each = min(pieces[0].shape.height, _TRIAL_SIDE) * min(pieces[0].shape.width, _TRIAL_SIDE)
    found, sizes = [], []
    for piece, number in images[:: len(images) * each // most + 1]:
        _, height, width, channels, depth = piece.shape
        rows, columns, size = min(height, _TRIAL_SIDE), min(width, _TRIAL_SIDE), channels * depth
        first = ((number * height + (height - rows) // 2) * width + (width - columns) // 2) * size
        starts = range(first, first + rows * width * size, width * size)
        found.append(b"".join(piece.pixels[at : at + columns * size] for at in starts))
        sizes.append((rows, columns))
        if (most := most - rows * columns) <= 0:
            break
    return found, sizes


def _pixels(piece: Piece | Glance) -> int:
    return piece.shape.height * piece.shape.width


def _samples(files: Sequence[Sequence[Piece]]) -> int:
    return sum(piece.shape.total_bytes for own in files for piece in own)


def _flatness(piece: Piece | Glance) -> float:
    return kernels.graphics_flatness(piece.pixels, piece.shape.channels * piece.shape.depth)


def _is_drawn(piece: Piece) -> bool:
    return _flatness(piece) >= _FLAT or (
        piece.shape.channels == 1 and bool(_levels([piece], _SPARSE))
    )


def _is_set_drawn(files: Sequence[Sequence[Piece]]) -> bool:
    """Digits and icons are both flat, so only a trial can tell which codec suits them."""
    some = [own[0] for own in files[:: len(files) // 512 + 1]]
    if sum(map(_flatness, some)) < _PARTLY_FLAT * len(some):
        return False
    if _samples(files) < _WORTH_A_NET:
        return True
    import numpy as np

    from dsarc.archive.chunks.references import net_bits

    pixels, sizes = crops(some, _TRIAL_PIXELS)
    channels, planes = some[0].shape.channels, []
    for crop, size in zip(pixels, sizes, strict=True):
        planes.append(
            np.frombuffer(crop, np.uint8).reshape(*size, channels)[:, :, int(channels > 2)]
        )
    plain = b"".join(plane.tobytes() for plane in planes)
    ways = (Samples(1, 1, is_terrain, _levels(some, _SPARSE)) for is_terrain in (False, True))
    return 8 * _NET_FAVOUR * min(graphics.trial_size(plain, sizes, way) for way in ways) < net_bits(
        planes
    )


def _levels(pieces: Sequence[Piece], share: float) -> tuple[int, ...]:
    """The values that occur, if they are less than that share of their range."""
    depth = pieces[0].shape.depth
    seen = kernels.graphics_values(blocks.joined([piece.pixels for piece in pieces]), depth)
    levels = [value for value, occurs in enumerate(seen) if occurs]
    middle = levels[len(levels) // 8 : len(levels) - len(levels) // 8]
    return tuple(levels) if len(middle) < share * (middle[-1] - middle[0]) else ()


def _choose_samples(pieces: Sequence[Piece]) -> Samples:
    samples = plain_samples(pieces)
    if samples.channels > 1:
        return samples
    cropped, sizes = crops(pieces, _TRIAL_PIXELS // 2)
    terrain = replace(samples, is_terrain=True)
    plain, other = (
        graphics.trial_size(b"".join(cropped), sizes, way) for way in (samples, terrain)
    )
    return samples if plain < _COPIES_GAIN * other or _flatness(pieces[0]) > 0.9 else terrain


def _in_order(contents: list[Content], options: PackOptions) -> list[Content]:
    """Large images go next to their like. Small ones would not repay the cost of the order."""
    pieces = [content.pieces[0] for content in contents]
    is_large = sum(map(_pixels, pieces)) >= _SMALL_IMAGE * len(pieces)
    if not options.reorder or not is_large or len(pieces) < 3:
        return contents
    if options.level == "fast" or any(p.shape.depth > 1 or p.shape.images > 1 for p in pieces):
        return sorted(contents, key=lambda content: content.pieces[0].shape[1:3])
    from dsarc.archive.chunks.references import similarity_order

    return [contents[i] for i in similarity_order(pieces, options.level == "best")]


def _parents(pieces: Sequence[Piece]) -> Iterator[int]:
    last: dict[Size, int] = {}
    for number, size in enumerate(blocks.image_sizes(pieces)):
        yield last.get(size, -1)
        last[size] = number
