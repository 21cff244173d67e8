"""An archive that shows the deep codec."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from dsarc.codecs import deep
from dsarc.format.blocks import Block, Codec, block_digest
from dsarc.format.deep import Learning, build_deep
from dsarc.format.graphics import parse_graphics
from tools.golden.drawings import Values, coded_stacks, drawing, landscape
from tools.golden.images import picture
from tools.golden.packing import Made, pack_bodies, pack_folder


def deep_stacks(
    stacks: Sequence[Values],
    learning: Learning,
    ranked: bool = False,
    band_rows: int = 0,
    parents: Sequence[int] = (),
) -> tuple[bytes, bytes]:
    """Bare samples, and a body for them."""
    content, other = coded_stacks(stacks, ranked=ranked, band_rows=band_rows)
    like = parse_graphics(other)
    pieces = replace(like.pieces, parents=parents or like.pieces.parents)
    return content, build_deep(deep.encode(content, pieces, like.samples, learning))


def deep_images() -> Made:
    frames = np.stack([landscape(seed, 9, 10) for seed in range(3)])
    files = {
        "photo": deep_stacks([picture(0, 11, 12, 3)[None]], Learning(32, 16, 8, 4)),
        "frames": deep_stacks([frames], Learning(16, 16, 4, 7), ranked=True, parents=[2, -1, 1]),
        "drawn": deep_stacks([np.stack([drawing(1, 8, 9, 4)] * 2)], Learning(16, 32, 32, 5)),
        "deep": deep_stacks([landscape(3, 9, 16, 2)[None]], Learning(16, 16, 16, 0), band_rows=5),
    }
    return pack_bodies(Codec.DEEP, files)


def taught_images() -> Made:
    photo = b"P6 20 16 255\n" + picture(0, 16, 20, 3).tobytes()
    return pack_folder({"photo.ppm": photo}, "best")


def always_modelled(coder: Any, planned: Any, start: int, model: Any, offset: int, _: int) -> Block:
    """In place of a coder's choice, which would not pay for a model with so few pixels."""
    codec, body = coder._best_body(planned, model, offset)
    data = b"".join(planned.parts)
    return Block(codec, start, len(data), block_digest(data), body)
