"""A block of images at the best level: what the deep codec should learn with, and its coding."""

from dsarc import kernels
from dsarc.archive.chunks import blocks, graphics_chunk
from dsarc.archive.chunks.image_blocks import ImageBlock
from dsarc.archive.options import PackOptions, Reporter
from dsarc.codecs import deep
from dsarc.format.blocks import Block, Codec
from dsarc.format.deep import DeepBody, Learning, Part, build_deep
from dsarc.format.graphics import Samples
from dsarc.format.raster import RasterModel

_WIDTHS, _TAUGHT_WIDTHS = (64, 32), (32, 16)
_SMALL_BLOCK = 1_500_000
"""Samples. A smaller block has few lessons, so it is cheap to give it more time."""
_TRIAL_SAMPLES = 1 << 17
_LEAST_GAIN = {False: 0.004, True: -0.003}
"""For a part to be kept, by whether the block is small. A short trial understates it."""
_ANY_HOLES = 1


def code_block(planned: ImageBlock, start: int, options: PackOptions, reporter: Reporter) -> Block:
    """The graphics codec copies from further away, and its bodies are shorter, so it competes."""
    data = blocks.joined(planned.parts)
    bodies = [(Codec.GRAPHICS, graphics_chunk.block_body(planned.pieces))]
    if own := deep_body(planned, graphics_chunk.plain_samples(planned.pieces, _ANY_HOLES)):
        bodies.append((Codec.DEEP, build_deep(own)))
    codec, body = min(bodies, key=lambda pair: len(pair[1]))
    return blocks.smaller_block(codec, body, data, start, options, reporter)


def deep_body(planned: ImageBlock, samples: Samples, model: RasterModel = ()) -> DeepBody | None:
    pieces = blocks.listed(planned.pieces, planned.parents)
    if not deep.can_code(pieces, samples):
        return None
    pixels = blocks.joined([piece.pixels for piece in planned.pieces])
    try:
        learning = _choose_learning(planned, samples, len(pixels) // samples.depth, model)
        return deep.encode(pixels, pieces, samples, learning, model)
    except kernels.KernelError:  # The stream outgrew its room.
        return None


def _choose_learning(
    planned: ImageBlock, samples: Samples, count: int, model: RasterModel
) -> Learning:
    is_small = count < _SMALL_BLOCK
    widths = _TAUGHT_WIDTHS if model and not is_small else _WIDTHS
    tried = min(_TRIAL_SAMPLES, count // 16) // samples.channels + 1
    crops, sizes = graphics_chunk.crops(planned.pieces, tried)

    def size(parts: Part) -> int:
        return deep.trial_size(b"".join(crops), sizes, samples, Learning(*widths, 32, parts), model)

    parts = Part.MEMORY | Part.RECALL if is_small else Part.MEMORY
    offered = [] if is_small else [Part.RECALL]
    offered += [Part.TASTES] * ((len(samples.levels) or 256**samples.depth) <= 256)
    least = size(parts) if offered else 0
    for part in offered:
        if (found := size(parts | part)) < least * (1 - _LEAST_GAIN[is_small]):
            parts, least = parts | part, found
    pace = 32 if not is_small else 16 if Part.TASTES in parts else 8
    return Learning(*widths, pace, int(parts))
