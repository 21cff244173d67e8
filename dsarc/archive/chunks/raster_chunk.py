"""A chunk of images: ordered, cut into blocks, given a model, and coded."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import cast

from dsarc.archive.chunks import blocks, deep_chunk, references
from dsarc.archive.chunks.image_blocks import LARGEST_BLOCK, ImageBlock, cut
from dsarc.archive.chunks.intake import Content
from dsarc.archive.chunks.modelled import Fitting, ModelledCoder
from dsarc.archive.options import Level
from dsarc.codecs import deep, raster
from dsarc.codecs.arena import Arena, KernelArena, channel_order
from dsarc.format.blocks import Codec
from dsarc.format.deep import build_taught
from dsarc.format.graphics import Samples
from dsarc.format.model_file import Trained
from dsarc.format.raster import REFERENCE, RasterBody, RasterModel, build_body, build_model
from dsarc.media.piece import Piece
from dsarc.train.design import Effort
from dsarc.train.fit import Fitted, fit_plane
from dsarc.train.samples import Population

_EFFORTS: dict[Level, Effort] = {
    "fast": Effort((16,), 0.05, 1 << 18, 1 << 19, wide_view=False),
    "default": Effort((32, 16), 0.3, 1 << 20, 3 << 20, wide_view=False),
    "best": Effort((96, 48), 2, 1 << 22, 1 << 24, wide_view=True),
}

_BLOCK_BYTES = 1 << 21
_DEEP_BLOCK_BYTES = 1 << 23
_FRAMES_A_BLOCK = 16

# What references cost, in bits, and the least that they must save to be worth the time.
_MODEL_BITS = 6000
_NEAR_PARENT_BITS = 5
_MOVED_FILE_BITS = 64
_LEAST_SHARE = 0.003
_LEAST_SHARE_IN_ORDER = 0.025


Plan = list[ImageBlock]


class RasterCoder(ModelledCoder[ImageBlock, RasterModel]):
    codec = Codec.RASTER

    def plan_contents(self, contents: Sequence[Content]) -> tuple[list[Content], Plan]:
        return self._arrange(contents, self._gain([p for c in contents for p in c.pieces]))

    def plan_pieces(self, pieces: Sequence[Piece]) -> Plan:
        return self._plan(pieces, self._gain(pieces))

    def train(self, contents: Sequence[Content]) -> Trained:
        gain = self._gain([piece for content in contents for piece in content.pieces])
        _, plan = self._arrange(contents, gain)
        model = self.fit(plan, sum(len(content.data) for content in contents))
        return Trained(model, math.ceil(gain.bits))

    def _arrange(
        self, contents: Sequence[Content], gain: references.Gain
    ) -> tuple[list[Content], Plan]:
        """Moves single images next to their like, if a reference gains enough to pay for that."""
        ordered = [*contents]
        if self._options.reorder and gain.bits > _MOVED_FILE_BITS:
            singles = sorted((c for c in contents if _is_single(c)), key=lambda c: c.hash)
            order = references.similarity_order(
                [content.pieces[0] for content in singles], self._options.level == "best"
            )
            ordered = [singles[i] for i in order] + [c for c in contents if not _is_single(c)]
        return ordered, self._plan([p for content in ordered for p in content.pieces], gain)

    def _gain(self, pieces: Sequence[Piece]) -> references.Gain:
        if trained := self._options.trained(pieces[0].shape.channels):
            if not _takes_references(cast(RasterModel, trained.model)):
                return references.Gain()
            return references.Gain(trained.gain, images=sum(p.shape.images for p in pieces))
        if self._options.level == "fast":
            return references.Gain()
        gain = references.measure_gain(pieces, self._options.reorder, self._workers)
        near = self._options.unordered or not self._options.reorder
        cost = _NEAR_PARENT_BITS if near else min(math.log2(gain.images + 1) + 1, 14)
        saved = gain.bits - cost
        least = _LEAST_SHARE if near or self._options.level == "best" else _LEAST_SHARE_IN_ORDER
        pays = saved * gain.images > _MODEL_BITS and gain.share * saved > least * gain.bits
        return gain if pays else references.Gain()

    def _plan(self, pieces: Sequence[Piece], gain: references.Gain) -> Plan:
        """Each block's first image goes without a reference, so large frames get large blocks."""
        target = _BLOCK_BYTES
        if gain.images:
            typical = sorted(piece.shape.image_bytes for piece in pieces)[len(pieces) // 2]
            target = min(max(2 * target, typical * _FRAMES_A_BLOCK), LARGEST_BLOCK)
        if self._options.level == "best":
            target = max(target, _DEEP_BLOCK_BYTES)

        def planned(block: list[Piece]) -> ImageBlock:
            if gain.images:
                return ImageBlock(block, references.choose_parents(block, self._options.reorder))
            return ImageBlock(block, [-1] * sum(piece.shape.images for piece in block))

        return [*self._workers.map(planned, cut(pieces, target))]

    def channels(self, plan: Sequence[ImageBlock]) -> int:
        return plan[0].pieces[0].shape.channels

    def fitting_count(self, plan: Sequence[ImageBlock]) -> int:
        return self.channels(plan)

    def fittings(self, plan: Sequence[ImageBlock]) -> list[Fitting]:
        channels = self.channels(plan)
        loaded = self._workers.map(lambda block: _arenas(block.pieces, block.parents), plan)
        samples = sum(piece.shape.total_bytes for block in plan for piece in block.pieces)
        population = Population(
            [arena for arenas in loaded for arena in arenas], samples // channels
        )
        referenced = any(max(block.parents) >= 0 for block in plan)
        effort = _EFFORTS[self._options.level]
        return [fit_plane(population, plane, referenced, effort) for plane in range(channels)]

    def assembled(self, parts: Sequence[Fitted], plan: Sequence[ImageBlock]) -> RasterModel:
        return tuple(fit.plane for fit in parts)

    def build_model(self, model: RasterModel) -> bytes:
        return build_model(model)

    def _can_use(self, other: object, own: RasterModel) -> bool:
        return isinstance(other, tuple) and len(other) == len(own)

    def body(self, block: ImageBlock, model: RasterModel, model_offset: int) -> bytes:
        pieces = blocks.listed(block.pieces, _usable(block.parents, model))
        pixels = blocks.joined([piece.pixels for piece in block.pieces])
        streams = raster.encode(pixels, pieces.sizes, pieces.parents, pieces.band_rows, model)
        return build_body(RasterBody(model_offset, pieces, streams))

    def _best_body(
        self, block: ImageBlock, model: RasterModel, model_offset: int
    ) -> tuple[Codec, bytes]:
        """At the best level, the model teaches the deep codec."""
        bodies, samples = (
            [(self.codec, self.body(block, model, model_offset))],
            Samples(len(model), 1),
        )
        is_taught = self._options.level == "best" and deep.can_teach(model, samples)
        usable = replace(block, parents=_usable(block.parents, model))
        if is_taught and (body := deep_chunk.deep_body(usable, samples, model)):
            bodies.append((Codec.TAUGHT, build_taught(model_offset, body)))
        return min(bodies, key=lambda pair: len(pair[1]))

    def _fitting_share(self) -> float:
        return 0.1 if self._options.level == "best" else 0.5


def _usable(parents: list[int], model: RasterModel) -> list[int]:
    """A model that was fitted without references is given none."""
    return parents if _takes_references(model) else [-1] * len(parents)


def _takes_references(model: RasterModel) -> bool:
    return any(source >= REFERENCE for source, _, _ in model[0].taps)


def _is_single(content: Content) -> bool:
    return len(content.pieces) == 1 and content.pieces[0].shape.images == 1


def _arenas(pieces: Sequence[Piece], parents: Sequence[int]) -> list[KernelArena]:
    sizes, channels = blocks.image_sizes(pieces), pieces[0].shape.channels
    pixels = memoryview(blocks.joined([piece.pixels for piece in pieces]))
    return [
        Arena(images, channel_order(channels)).load(pixels[where]).view(parents)
        for images, where in raster.bands(sizes, channels, raster.choose_band_rows(sizes, channels))
    ]
