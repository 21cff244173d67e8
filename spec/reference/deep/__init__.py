"""The deep codec: see deep.md."""

from collections.abc import Iterator, Sequence

import numpy as np

from dsarc.format import schemas
from dsarc.format.limits import MAX_DEEP_CELLS, MAX_DEEP_WIDTH
from spec.reference import pieces, raster
from spec.reference.columns import parse, require
from spec.reference.deep.band import Band
from spec.reference.deep.judge import TASTES
from spec.reference.deep.sight import Cell, Plane
from spec.reference.deep.teacher import Teacher
from spec.reference.graphics import read_levels
from spec.reference.pieces import Image


def decode_taught(data: bytes, models: dict[int, bytes]) -> bytes:
    body = parse(schemas.TaughtBody, data)
    require(body.model in models, "a block's model is missing")
    return decode(body.body, raster.read_model(models[body.model]))


def decode(data: bytes, model: Sequence[raster.Plane] = ()) -> bytes:
    body = parse(schemas.DeepBody, data)
    levels, channels = read_levels(body), body.channels
    widths = body.first_width, body.second_width
    require(all(width in range(16, 129, 16) for width in widths), "a layer has a bad width")
    require(4 <= body.pace <= 32 and body.parts < 8, "the learning is of no known kind")
    require(2 <= len(levels) <= (256 if body.parts & TASTES else 65536), "bad number of levels")
    bands = pieces.read_bands(body.pieces, channels * body.depth)
    require(len(body.streams) == len(bands), "a block has the wrong number of streams")
    order = (1, 0, 2, 3)[:channels] if channels > 2 else range(channels)
    if model:
        fits = (body.depth, body.level_count, [plane.channel for plane in model]) == (
            1,
            0,
            [*order],
        )
        require(fits, "its model is for other samples")
    pixels = []
    for images, stream in zip(bands, body.streams, strict=True):
        for height, width, _ in images:
            cells = (height + 10) * (width + 10) * (channels + 1)
            require(width <= MAX_DEEP_WIDTH and cells <= MAX_DEEP_CELLS, "an image is too big")
        teacher = Teacher(model, images) if model else None
        band, decoded = (
            Band(stream, body, images, len(levels) - 1, teacher),
            dict[int, list[Plane]](),
        )
        walk = [*depth_first(images)]
        require(len(walk) == len(images), "references form a loop")
        for number in walk:
            height, width, parent = images[number]
            planes = decoded[number] = []
            if teacher:
                teacher.number = number
            for c in range(channels):
                reference = [bare(decoded[parent][c])] if parent >= 0 else []
                planes.append(band.decode_plane(c, height, width, planes[:2] + reference))
        for number in range(len(images)):
            values = [[cell.value for cell in decoded[number][c].cells] for c in order]
            pixels.append(np.array(levels, f"u{body.depth}")[values].T)
    return pieces.join(body.pieces, np.concatenate(pixels))


def depth_first(images: list[Image]) -> Iterator[int]:
    children = {parent: list[int]() for parent in range(-1, len(images))}
    for number, image in enumerate(images):
        children[image.parent].append(number)
    waiting = children[-1][::-1]
    while waiting:
        yield (number := waiting.pop())
        waiting += children[number][::-1]


def bare(plane: Plane) -> Plane:
    return Plane(plane.height, plane.width, [Cell(cell.value) for cell in plane.cells])
