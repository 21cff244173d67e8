"""A chunk of JPEGs: ordered, cut into blocks, given a model, and coded."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from dsarc.archive.chunks import blocks
from dsarc.archive.chunks.intake import Content
from dsarc.archive.chunks.modelled import Fitting, ModelledCoder
from dsarc.archive.options import Level
from dsarc.codecs import jpeg
from dsarc.format import jpeg as jpeg_format
from dsarc.format.blocks import Codec
from dsarc.format.jpeg import JpegBody, JpegModel
from dsarc.format.limits import MAX_IMAGES
from dsarc.format.model_file import Trained
from dsarc.format.raster import Layer
from dsarc.media.piece import TILE_BYTES, Buffer, Photo
from dsarc.order.thumbnails import coarse_levels
from dsarc.order.tree import similarity_tree
from dsarc.train.design import Effort
from dsarc.train.jpeg import fit_nets

_EFFORTS: dict[Level, Effort] = {
    "fast": Effort((16,), 0.02, 1 << 18, 1 << 19, wide_view=False),
    "default": Effort((32, 16), 0.2, 1 << 20, 5 << 20, wide_view=False),
    "best": Effort((96, 48), 1.5, 1 << 22, 3 << 23, wide_view=True),
}
_RECIPE_LEVELS: dict[Level, int] = {"fast": 3, "default": 19, "best": 19}

_BLOCK_BYTES = 8_000_000
_BLOCK_BYTES_WITH_REFERENCES = 15_000_000
_WORTH_MOVING = 1 << 15
"""Bytes in a typical file, from which the cost of storing an order is negligible."""
_THOROUGH_FROM = 1 << 17
"""Bytes of JPEGs, from which a thorough model saves more than its further weights cost."""
_COMPARED_TILES = 512
_CLOSE = 0.9
_DICTIONARY_BYTES = 1 << 18


@dataclass(frozen=True, slots=True)
class PhotoBlock:
    photos: list[Photo]
    parents: list[int]

    @property
    def parts(self) -> list[Buffer]:
        return [photo.data for photo in self.photos]

    def laid_out(self) -> jpeg.KernelTiles:
        tiles = blocks.joined([memoryview(photo.tiles) for photo in self.photos])
        return jpeg.lay_out(tiles, [photo.frames for photo in self.photos], self.parents)


class JpegCoder(ModelledCoder[PhotoBlock, JpegModel]):
    codec = Codec.JPEG

    def plan_contents(self, contents: Sequence[Content]) -> tuple[list[Content], list[PhotoBlock]]:
        ordered = [*contents]
        parents = [*range(-1, len(ordered) - 1)]
        if self._options.reorder and self._options.level != "fast" and len(ordered) > 1:
            by_hash = sorted(contents, key=lambda content: content.hash)
            tree = similarity_tree(np.stack([_thumbnail(_photo(content)) for content in by_hash]))
            places = {item: place for place, item in enumerate(tree.walk)}
            walked = [by_hash[item] for item in tree.walk]
            chosen = _close_parents(
                walked, [places.get(tree.parents[item], -1) for item in tree.walk]
            )
            typical = sum(len(content.data) for content in contents) / len(contents)
            if typical >= _WORTH_MOVING or sum(parent >= 0 for parent in chosen) > len(chosen) / 16:
                return walked, [*_cut([*map(_photo, walked)], chosen)]
        return ordered, [*_cut([*map(_photo, ordered)], _close_parents(ordered, parents))]

    def train(self, contents: Sequence[Content]) -> Trained:
        """Without a dictionary, which would carry these files' Exif into other archives."""
        _, plan = self.plan_contents(contents)
        return Trained(self.fit(plan, sum(len(content.data) for content in contents)))

    def channels(self, plan: Sequence[PhotoBlock]) -> int:
        return 0

    def fitting_count(self, plan: Sequence[PhotoBlock]) -> int:
        return 2

    def fittings(self, plan: Sequence[PhotoBlock]) -> list[Fitting]:
        sets = [*self._workers.map(PhotoBlock.laid_out, plan)]
        frames = [frame for block in plan for photo in block.photos for frame in photo.frames]
        counts = [
            sum(part.tiles for frame in frames for part in frame[planes])
            for planes in (np.s_[:1], np.s_[1:])
        ]
        effort, thorough = _EFFORTS[self._options.level], self._is_thorough(plan)
        return [
            fit_nets(sets, count, bool(later), effort, thorough)
            for later, count in enumerate(counts)
        ]

    def assembled(
        self, parts: Sequence[list[tuple[Layer, ...]]], plan: Sequence[PhotoBlock]
    ) -> JpegModel:
        first, others = parts
        return JpegModel((*first, *others), thorough=self._is_thorough(plan))

    def _is_thorough(self, plan: Sequence[PhotoBlock]) -> bool:
        size = sum(len(photo.data) for block in plan for photo in block.photos)
        return _EFFORTS[self._options.level].wide_view and size >= _THOROUGH_FROM

    def completed(self, model: JpegModel, plan: Sequence[PhotoBlock]) -> JpegModel:
        """Stores once what recurs in many blocks, such as one camera's Exif and profile."""
        recipes = [[photo.recipe for photo in block.photos] for block in plan]

        def cost(dictionary: bytes) -> int:
            sizes = (len(jpeg_format.pack_recipes(own, dictionary, 3)) for own in recipes)
            return sum(sizes) + 2 * len(jpeg_format.pack_recipes([dictionary], b"", 3))

        return replace(model, dictionary=min(b"", _typical_recipes(recipes), key=cost))

    def build_model(self, model: JpegModel) -> bytes:
        return jpeg_format.build_model(model)

    def _can_use(self, other: object, own: JpegModel) -> bool:
        """A thorough model is several times slower, so only the level that makes one takes one."""
        wanted = _EFFORTS[self._options.level].wide_view
        return isinstance(other, JpegModel) and (wanted or not other.thorough)

    def _has_nets_of(self, other: object, model: JpegModel) -> bool:
        return isinstance(other, JpegModel) and other.nets == model.nets

    def body(self, block: PhotoBlock, model: JpegModel, model_offset: int) -> bytes:
        recipes, streams = (
            [photo.recipe for photo in block.photos],
            jpeg.encode(block.laid_out(), model),
        )
        body = JpegBody(model_offset, recipes, block.parents, streams)
        return jpeg_format.build_body(body, model.dictionary, _RECIPE_LEVELS[self._options.level])


def _photo(content: Content) -> Photo:
    assert content.photo
    return content.photo


def _first_component(photo: Photo) -> NDArray[np.int16]:
    height, width, _ = photo.frames[0][0]
    return np.frombuffer(photo.tiles, np.int16, height * width * 64).reshape(height, width, 64)


def _thumbnail(photo: Photo) -> NDArray[np.uint8]:
    """From the DC coefficients, each of which is eight times its tile's mean."""
    return coarse_levels(
        _first_component(photo)[:, :, 0].astype(np.int64) * photo.frames[0][0].steps[0] // 8 + 128
    )


def _close_parents(contents: Sequence[Content], parents: Sequence[int]) -> list[int]:
    """A reference helps only if the two are coded alike, and their very coefficients are close."""

    def is_close(photo: Photo, other: Photo) -> bool:
        if photo.frames[0] != other.frames[0]:
            return False
        own, theirs = (_first_component(p).reshape(-1, 64) for p in (photo, other))
        chosen = np.s_[:: len(own) // _COMPARED_TILES | 1, 1:]
        return bool(np.abs(own[chosen] - theirs[chosen]).sum() < _CLOSE * np.abs(own[chosen]).sum())

    pairs = zip(contents, parents, strict=True)
    return [
        p if p >= 0 and is_close(_photo(content), _photo(contents[p])) else -1
        for content, p in pairs
    ]


def _cut(photos: Sequence[Photo], parents: Sequence[int]) -> Iterator[PhotoBlock]:
    first = size = frames = 0

    def block(end: int) -> PhotoBlock:
        return PhotoBlock(
            [*photos[first:end]], [max(parent - first, -1) for parent in parents[first:end]]
        )

    for number, photo in enumerate(photos):
        weight = max(len(photo.tiles), len(photo.data), len(photo.recipe), TILE_BYTES)
        limit = _BLOCK_BYTES_WITH_REFERENCES if parents[number] >= first else _BLOCK_BYTES
        if number and (size + weight > limit or frames + len(photo.frames) > MAX_IMAGES // 16):
            yield block(number)
            first, size, frames = number, 0, 0
        size, frames = size + weight, frames + len(photo.frames)
    yield block(len(photos))


def _typical_recipes(recipes: Sequence[Sequence[bytes]]) -> bytes:
    """One of each kind that several blocks have. Recipes of a kind begin alike, and are as long."""
    homes: dict[tuple[bytes, int], dict[int, bytes]] = defaultdict(dict)
    for number, own in enumerate(recipes):
        for recipe in own:
            homes[recipe[7:11] + recipe[13:29], len(recipe).bit_length()].setdefault(number, recipe)
    shared = sorted((found for found in homes.values() if len(found) > 2), key=len)
    return b"".join(next(iter(found.values()))[: _DICTIONARY_BYTES // 4] for found in shared)[
        -_DICTIONARY_BYTES:
    ]
