"""JPEG files: split, joined, joined from changed recipes and tiles, and now and then coded."""

import re
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from random import Random

from dsarc.codecs import jpeg as codec
from dsarc.format.jpeg import JpegModel, net_inputs
from dsarc.format.raster import OUTPUTS, Layer
from dsarc.kernels import KernelError
from dsarc.media import jpeg
from dsarc.media.piece import TILE_BYTES, Photo, RecipeError
from dsarc.media.reasons import why_not_split
from tools.fuzz.mutation import changed, own_random, rearranged, variations
from tools.fuzz.seeds import golden_files, maker

_SEGMENT = re.compile(rb"(?=\xff[\xc0-\xcf\xd9-\xef])")
_MARKERS = [b"\xff\0", b"\xff\xff", *(bytes([0xFF, n]) for n in (*range(0xD0, 0xDE), 0xC0, 0xC2))]
_MOST_CODED = 200


def seeds() -> Iterator[bytes]:
    making, picture = maker("making_jpegs"), maker("making").picture
    yield from (data for data in golden_files("jpeg", "jpeg-thorough") if len(data) < 1000)
    for mode in "L", "RGB", "CMYK":
        for options in {}, {"progressive": True}, {"progressive": True, "restart_marker_blocks": 2}:
            yield making.pillow(picture(17, 19), mode, optimize=True, **options)
    yield making.pillow(making.grain(16, 24), quality=100, restart_marker_blocks=1, optimize=True)
    yield making.pillow(picture(64, 64, 1) // 64, progressive=True)
    yield making.with_thumbnail(*(making.pillow(picture(n, 9), optimize=True) for n in (24, 9)))


def mutate(data: bytes, random: Random) -> bytes:
    def changed_segment(segment: bytes) -> bytes:
        if segment.startswith(b"\xff\xda") and random.random() < 0.6:
            return segment[:14] + changed(segment[14:], random, _MARKERS)
        if segment.startswith(b"\xff\xda"):
            return segment[:4] + changed(segment[4:14], random, resize=False) + segment[14:]
        body = changed(segment[4:], random, resize=random.random() < 0.2)
        return segment[:2] + ((len(body) + 2) % (1 << 16)).to_bytes(2) + body

    if random.random() < 0.15:
        return changed(data, random, _MARKERS)
    start, *segments = _SEGMENT.split(data)
    return start + b"".join(rearranged(segments, random, changed_segment))


def run(data: bytes) -> bool:
    random = own_random(data)
    if not data.startswith(jpeg.START) or not (photo := jpeg.split(data)):
        why_not_split(data)
        return False
    codec.admitted([photo.frames], len(data))
    tiles = memoryview(photo.tiles)
    assert jpeg.join(photo.recipe, tiles, len(data)) == data
    for recipe in variations(photo.recipe, random, 2):
        with suppress(RecipeError, KernelError):
            count = sum(part.tiles for frame in jpeg.frames(recipe) for part in frame)
            if count * TILE_BYTES <= 4 * len(tiles):
                jpeg.join(recipe, memoryview(4 * photo.tiles)[: count * TILE_BYTES], len(data))
    with suppress(RecipeError, KernelError):
        jpeg.join(photo.recipe, memoryview(changed(bytes(tiles), random, resize=False)), len(data))
    if random.random() < 0.1 and len(tiles) <= _MOST_CODED * TILE_BYTES:
        _code(photo, _model(random.random() < 0.3))
    return True


def _code(photo: Photo, model: JpegModel) -> None:
    """Twice, so that the second has a reference."""
    photos, parents = [photo.frames] * 2, [-1, 0]
    streams = codec.encode(codec.lay_out(2 * photo.tiles, photos, parents), model)
    assert codec.decode(streams, photos, parents, model) == 2 * photo.tiles


@cache
def _model(thorough: bool) -> JpegModel:
    sizes = 2 * net_inputs(thorough)
    nets = [(Layer(10, (0,) * OUTPUTS, Random(n).randbytes(n * OUTPUTS)),) for n in sizes]
    return JpegModel(tuple(nets), b"", thorough)
