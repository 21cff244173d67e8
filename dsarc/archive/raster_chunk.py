"""A chunk of images: ordered, cut into blocks, given a model, and coded."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate

from dsarc.archive import blocks, references
from dsarc.archive.history import History
from dsarc.archive.intake import Content
from dsarc.archive.options import Level, PackOptions, Reporter
from dsarc.archive.workers import Workers
from dsarc.archive.writer import Writer
from dsarc.codecs import raster
from dsarc.codecs.arena import Arena, KernelArena, footprint
from dsarc.errors import DamagedError
from dsarc.format.blocks import Block, Codec, build_block, parse_block
from dsarc.format.limits import MAX_ARENA, MAX_IMAGES, MAX_TEXT
from dsarc.format.raster import REFERENCE, RasterModel, build_model, parse_model
from dsarc.media.piece import Piece
from dsarc.train.design import Effort, channel_order
from dsarc.train.fit import fit_plane
from dsarc.train.samples import Population

_EFFORTS: dict[Level, Effort] = {
    "fast": Effort((16,), 0.05, 1 << 18, 1 << 19, wide_view=False),
    "default": Effort((32, 16), 0.3, 1 << 20, 3 << 20, wide_view=False),
    "best": Effort((96, 48), 2, 1 << 22, 1 << 24, wide_view=True),
}
_ZSTD_LEVELS: dict[Level, int] = {"fast": 3, "default": 15, "best": 19}

_BLOCK_BYTES = 1 << 21
_LARGEST_BLOCK = 15_000_000
_FRAMES_A_BLOCK = 16

# What references cost, in bits, and the least that they must save to be worth the time.
_MODEL_BITS = 6000
_NEAR_PARENT_BITS = 5
_MOVED_FILE_BITS = 64
_LEAST_SHARE = 0.003
_LEAST_SHARE_IN_ORDER = 0.025


@dataclass(frozen=True, slots=True)
class Plan:
    """The blocks of a chunk, in order."""

    blocks: list[list[Piece]]
    references: bool


class RasterCoder:
    def __init__(
        self, options: PackOptions, workers: Workers, reporter: Reporter, history: History | None
    ) -> None:
        self._history = history
        self._options, self._workers, self._reporter = options, workers, reporter

    def plan_contents(self, contents: Sequence[Content]) -> tuple[list[Content], Plan]:
        """Moves single images next to their like, if a reference gains enough to pay for that."""
        gain = self._gain([piece for content in contents for piece in content.pieces])
        ordered = [*contents]
        if self._options.reorder and gain.bits > _MOVED_FILE_BITS:
            singles = sorted((c for c in contents if _is_single(c)), key=lambda c: c.hash)
            order = references.similarity_order(
                [content.pieces[0] for content in singles], self._options.level == "best"
            )
            ordered = [singles[i] for i in order] + [c for c in contents if not _is_single(c)]
        return ordered, self._plan([p for content in ordered for p in content.pieces], gain)

    def plan_pieces(self, pieces: Sequence[Piece]) -> Plan:
        return self._plan(pieces, self._gain(pieces))

    def write(self, plan: Plan, writer: Writer) -> None:
        """Writes the model and the blocks. A block that zstd codes smaller is left to zstd."""
        parents = [*self._workers.map(lambda pieces: self._parents(pieces, plan), plan.blocks)]
        sizes = [sum(len(piece.data) for piece in pieces) for pieces in plan.blocks]
        payload = build_model(self._fit(plan, parents, sum(sizes)))
        model, offset = parse_model(payload), writer.offset
        starts = accumulate(sizes, initial=writer.stream_end)
        copied = len(plan.blocks) > 1
        if reused := self._better_model(plan, parents[0], model, len(payload) * (1 + copied)):
            offset, model, payload = reused

        def code(job: tuple[list[Piece], list[int], int]) -> Block:
            pieces, references, start = job
            return self._code(
                pieces,
                _usable(references, model),
                start,
                model,
                offset,
                0 if copied else len(payload),
            )

        coded = []
        for block in self._workers.map(code, zip(plan.blocks, parents, starts, strict=False)):
            coded.append(block)
            self._reporter.advance(block.size / 2)
        if any(block.codec == Codec.RASTER for block in coded):
            if not reused:
                writer.add_model(payload, copied)
            elif payload:
                writer.add_model_copy(offset, payload)
        for block in coded:
            writer.add_block(block)

    def _better_model(
        self, plan: Plan, parents: list[int], own: RasterModel, own_cost: int
    ) -> tuple[int, RasterModel, bytes] | None:
        """A model in the archive that beats the chunk's own, judged on the first block.

        With its offset, and with its payload if that still needs a spare copy.
        """
        history = self._history
        known = history.models(len(own)) if history else []
        if not history or not known:
            return None

        def size(model: RasterModel) -> int:
            return len(plan.blocks) * len(
                blocks.raster_body(plan.blocks[0], _usable(parents, model), model, 0)
            )

        own_size, *sizes = self._workers.map(size, [own, *(model for _, model in known)])
        choices = [(offset, model, history.uncopied(offset)) for offset, model in known]
        costs = [size + len(choice[2]) for size, choice in zip(sizes, choices, strict=True)]
        return choices[costs.index(min(costs))] if min(costs) < own_size + own_cost else None

    def _gain(self, pieces: Sequence[Piece]) -> references.Gain:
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
            target = min(max(2 * target, typical * _FRAMES_A_BLOCK), _LARGEST_BLOCK)
        return Plan([*_cut(pieces, target)], gain.images > 0)

    def _parents(self, pieces: Sequence[Piece], plan: Plan) -> list[int]:
        if plan.references:
            return references.choose_parents(pieces, self._options.reorder)
        return [-1] * sum(piece.shape.images for piece in pieces)

    def _fit(self, plan: Plan, parents: Sequence[list[int]], size: int) -> RasterModel:
        channels = plan.blocks[0][0].shape.channels
        loaded = self._workers.map(
            lambda job: _arenas(*job), zip(plan.blocks, parents, strict=True)
        )
        samples = sum(piece.shape.total_bytes for pieces in plan.blocks for piece in pieces)
        population = Population(
            [arena for arenas in loaded for arena in arenas], samples // channels
        )
        effort = _EFFORTS[self._options.level]
        jobs = [fit_plane(population, plane, plan.references, effort) for plane in range(channels)]
        fitted = self._workers.share(
            jobs, lambda part: self._reporter.advance(part * size / 2 / channels)
        )
        return tuple(fit.plane for fit in fitted)

    def _code(
        self,
        pieces: list[Piece],
        parents: list[int],
        start: int,
        model: RasterModel,
        model_offset: int,
        model_cost: int,
    ) -> Block:
        body = blocks.raster_body(pieces, parents, model, model_offset)
        data, cost = blocks.joined([piece.data for piece in pieces]), len(body) + model_cost
        general = blocks.general_block(data, start, _ZSTD_LEVELS[self._options.level], cost)
        candidates = [general]
        if cost < len(general.body):
            candidates.insert(0, Block(Codec.RASTER, start, len(data), general.digest, body))
        for block in candidates:
            try:
                if self._options.verify:
                    blocks.decode_block(parse_block(build_block(block)), lambda _: model)
            except DamagedError as error:
                if block is general:
                    raise
                self._reporter.note(
                    f"a block of images failed its check ({error}), and is kept by zstd"
                )
            else:
                break
        return block


def _usable(parents: list[int], model: RasterModel) -> list[int]:
    """A model that was fitted without references is given none."""
    has_references = any(source >= REFERENCE for source, _, _ in model[0].taps)
    return parents if has_references else [-1] * len(parents)


def _is_single(content: Content) -> bool:
    return len(content.pieces) == 1 and content.pieces[0].shape.images == 1


def _cut(pieces: Sequence[Piece], target: int) -> Iterator[list[Piece]]:
    """Blocks of about one size, so that threads finish together, and each within the limits."""
    limits = (_LARGEST_BLOCK, _LARGEST_BLOCK, MAX_IMAGES // 4, MAX_ARENA, MAX_TEXT)
    total = sum(piece.shape.total_bytes for piece in pieces)
    even = total / math.ceil(total / target)
    block: list[Piece] = []
    used, done, number = [0] * len(limits), 0, 0
    for piece in pieces:
        images, height, width, channels = piece.shape
        samples, margined = piece.shape.total_bytes, images * channels * footprint((height, width))
        needs = samples, len(piece.data), images, margined, len(piece.recipe)
        used = [a + b for a, b in zip(used, needs, strict=True)]
        belongs = int((done + samples / 2) / even)
        if block and (belongs != number or any(map(int.__gt__, used, limits))):
            yield block
            block, used = [], [*needs]
        block.append(piece)
        done, number = done + samples, belongs
    yield block


def _arenas(pieces: Sequence[Piece], parents: Sequence[int]) -> list[KernelArena]:
    sizes, channels = blocks.image_sizes(pieces), pieces[0].shape.channels
    pixels = memoryview(blocks.joined([piece.pixels for piece in pieces]))
    return [
        Arena(images, channel_order(channels)).load(pixels[where]).view(parents)
        for images, where in raster.bands(sizes, channels, raster.choose_band_rows(sizes, channels))
    ]
