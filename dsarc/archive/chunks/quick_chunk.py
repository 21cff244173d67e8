"""At the fast level, the images that a net would code go to the quick codec."""

from collections.abc import Sequence
from itertools import groupby

from dsarc.archive.chunks import blocks, graphics_chunk
from dsarc.archive.chunks.image_blocks import ImageBlock, cut
from dsarc.archive.chunks.intake import Content
from dsarc.archive.options import PackOptions, Reporter
from dsarc.codecs import quick
from dsarc.codecs.arena import channel_order
from dsarc.format.blocks import Block, Codec
from dsarc.format.limits import MAX_QUICK_WIDTH
from dsarc.format.quick import build_quick
from dsarc.media.piece import Piece
from dsarc.train.quick import fit_weights

_BLOCK_BYTES = 1 << 22


class QuickBlock(ImageBlock):
    __slots__ = ()


def plan_contents(contents: Sequence[Content]) -> tuple[list[Content], list[QuickBlock]]:
    """Images of one width come together, since they are coded as one."""
    ordered = sorted(contents, key=lambda content: content.pieces[0].shape.width)
    return ordered, plan_pieces([piece for content in ordered for piece in content.pieces])


def plan_pieces(pieces: Sequence[Piece]) -> list[QuickBlock]:
    return [
        QuickBlock(block, [-1] * sum(piece.shape.images for piece in block))
        for _, run in groupby(pieces, _is_too_wide)
        for block in cut([*run], _BLOCK_BYTES)
    ]


def code_block(planned: QuickBlock, start: int, options: PackOptions, reporter: Reporter) -> Block:
    if _is_too_wide(planned.pieces[0]):
        return graphics_chunk.code_block(planned, start, options, reporter)
    body, data = block_body(planned), blocks.joined(planned.parts)
    return blocks.smaller_block(Codec.QUICK, body, data, start, options, reporter)


def block_body(planned: ImageBlock) -> bytes:
    listed = blocks.listed(planned.pieces, planned.parents, banded=False)
    pixels = blocks.joined([piece.pixels for piece in planned.pieces])
    channels = channel_order(planned.pieces[0].shape.channels)
    weights = fit_weights(quick.lay_out(listed, channels), pixels)
    return build_quick(quick.encode(pixels, listed, channels, weights))


def _is_too_wide(piece: Piece) -> bool:
    return piece.shape.width > MAX_QUICK_WIDTH
