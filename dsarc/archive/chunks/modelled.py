"""What the chunks of every codec with a model share: choosing the model, coding and checking."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Iterable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from itertools import accumulate
from typing import Any, Generic, Protocol, TypeVar, cast

from dsarc.archive.chunks import blocks
from dsarc.archive.options import PackOptions, Reporter
from dsarc.archive.reading import decoding
from dsarc.archive.workers import Workers
from dsarc.archive.writing.history import History
from dsarc.archive.writing.writer import Sink
from dsarc.format.blocks import Block, Codec
from dsarc.media.piece import Buffer


class Planned(Protocol):
    @property
    def parts(self) -> list[Buffer]:
        """The bytes that the block must decode to."""


B = TypeVar("B", bound=Planned)
M = TypeVar("M", bound=decoding.Model)

Fitting = Generator[float, None, Any]
"""Fits a part of a model, and yields the share of that work done in each round."""

_FARTHEST_MODEL = 1 << 62


class Labour(Protocol[M]):
    """The heavy work on one chunk's planned blocks, wherever it is done."""

    channels: int
    sizes: list[int]

    def fit(self, progress: float) -> M:
        """A completed model. Reports `progress` bytes."""

    def complete(self, model: M) -> M: ...

    def first_body_sizes(self, models: Sequence[M]) -> Iterable[int]: ...

    def code(self, start: int, model: M, model_offset: int, model_cost: int) -> Iterable[Block]: ...


@dataclass(frozen=True, slots=True)
class _Choice(Generic[M]):
    offset: int
    model: M
    payload: bytes
    """Empty if the archive has both the model and its spare copy."""
    is_stored: bool


class ModelledCoder(ABC, Generic[B, M]):
    codec: Codec

    def __init__(
        self, options: PackOptions, workers: Workers, reporter: Reporter, history: History | None
    ) -> None:
        self._options, self._workers, self._reporter = options, workers, reporter
        self._history = history
        self._placed: dict[int, _Choice[M]] = {}
        """Where the models of a model file are stored, by their channels."""

    def write(
        self, plan: Sequence[B], writer: Sink, announce: Callable[[], None] = lambda: None
    ) -> None:
        """Writes the model and the blocks. A block that zstd codes smaller is left to zstd.

        `announce` writes the records that come first, while the model is fitted.
        """
        self.direct(_Threaded(self, plan, self._workers), writer, announce)

    def direct(
        self, labour: Labour[M], writer: Sink, announce: Callable[[], None] = lambda: None
    ) -> None:
        """The same, for blocks that may lie elsewhere."""
        announced = self._workers.beside(announce)
        channels, copied = labour.channels, len(labour.sizes) > 1
        coding = self._coding_share(channels)
        if trained := self._options.trained(channels):
            announced()
            given = cast(M, trained.model)
            choice = self._placed.get(channels) or self._place(given, labour, writer)
        else:
            fitted = labour.fit(sum(labour.sizes) * (1 - coding))
            announced()
            choice = self._new(fitted, writer)
            cost = len(choice.payload) * (1 + copied)
            choice = self._better_model(labour, choice.model, cost) or choice
        offset, model, payload = choice.offset, choice.model, choice.payload
        coded = []
        for block in labour.code(writer.stream_end, model, offset, 0 if copied else len(payload)):
            coded.append(block)
            self._reporter.advance(block.size * coding)
        if any(block.codec.has_model for block in coded):
            if not choice.is_stored:
                writer.add_model(payload, copied)
            elif payload:
                writer.add_model_copy(offset, payload)
            if trained:
                uncopied = b"" if copied or choice.is_stored else payload
                self._placed[channels] = _Choice(offset, model, uncopied, is_stored=True)
        for block in coded:
            writer.add_block(block)

    def fit(self, plan: Sequence[B], progress: float) -> M:
        """Reports `progress` bytes in all."""
        jobs = self.fittings(plan)
        parts = self._workers.share(
            jobs, lambda share: self._reporter.advance(share * progress / len(jobs))
        )
        return self.assembled(parts, plan)

    def code(self, planned: B, start: int, model: M, model_offset: int, model_cost: int) -> Block:
        codec, body = self._best_body(planned, model, model_offset)
        data = blocks.joined(planned.parts)
        return blocks.smaller_block(
            codec, body, data, start, self._options, self._reporter, model, model_cost
        )

    def heard(self, channels: int, size: int) -> AbstractContextManager[None]:
        """Around the coding of a block of that size."""
        passed = size * self._coding_share(channels) / (1 + self._options.verify)
        return self._workers.heard(self._reporter, passed)

    def code_unplaced(self, planned: B, model: M, model_cost: int) -> Block | None:
        """What `code` gives for any offset of the model, but for that offset and the start.

        A longer offset can only favour zstd. None if its length decides between the two.
        """
        far = self.code(planned, 0, model, _FARTHEST_MODEL, model_cost)
        if far.codec.has_model or far == self.code(planned, 0, model, 0, model_cost):
            return far
        return None

    @abstractmethod
    def channels(self, plan: Sequence[B]) -> int:
        """What a model file knows this kind of content by."""

    @abstractmethod
    def fitting_count(self, plan: Sequence[B]) -> int: ...

    @abstractmethod
    def fittings(self, plan: Sequence[B]) -> list[Fitting]:
        """None depends on another."""

    @abstractmethod
    def assembled(self, parts: Sequence[Any], plan: Sequence[B]) -> M:
        """From what the fittings return."""

    @abstractmethod
    def build_model(self, model: M) -> bytes: ...

    @abstractmethod
    def _can_use(self, other: object, own: M) -> bool:
        """Whether another model can code what `own` was fitted to."""

    @abstractmethod
    def body(self, block: B, model: M, model_offset: int) -> bytes: ...

    def completed(self, model: M, plan: Sequence[B]) -> M:
        """With whatever a model holds beside its nets."""
        return model

    def _best_body(self, block: B, model: M, model_offset: int) -> tuple[Codec, bytes]:
        return self.codec, self.body(block, model, model_offset)

    def _fitting_share(self) -> float:
        """Of the time, for the progress bar."""
        return 0.5

    def _coding_share(self, channels: int) -> float:
        return 1 if self._options.trained(channels) else 1 - self._fitting_share()

    def _has_nets_of(self, other: object, model: M) -> bool:
        return other == model

    def _new(self, model: M, writer: Sink) -> _Choice[M]:
        payload = self.build_model(model)
        parsed = cast(M, decoding.parse_model(payload))
        return _Choice(writer.offset, parsed, payload, is_stored=False)

    def _place(self, model: M, labour: Labour[M], writer: Sink) -> _Choice[M]:
        """A model from a model file, which the archive may have already."""
        if (history := self._history) and (
            known := history.models(lambda other: self._has_nets_of(other, model), always=True)
        ):
            offset, stored = known[0]
            return _Choice(offset, cast(M, stored), history.uncopied(offset), is_stored=True)
        return self._new(labour.complete(model), writer)

    def _better_model(self, labour: Labour[M], own: M, own_cost: int) -> _Choice[M] | None:
        """A model in the archive that beats the chunk's own, judged on the first block."""
        history = self._history
        known = history.models(lambda other: self._can_use(other, own)) if history else []
        if not history or not known:
            return None
        choices = [_Choice(at, cast(M, m), history.uncopied(at), is_stored=True) for at, m in known]
        models = [own, *(choice.model for choice in choices)]
        own_size, *sizes = (len(labour.sizes) * size for size in labour.first_body_sizes(models))
        costs = [size + len(choice.payload) for size, choice in zip(sizes, choices, strict=True)]
        return choices[costs.index(min(costs))] if min(costs) < own_size + own_cost else None


class _Threaded(Generic[B, M]):
    def __init__(self, coder: ModelledCoder[B, M], plan: Sequence[B], workers: Workers) -> None:
        self._coder, self._plan, self._workers = coder, plan, workers
        self.channels = coder.channels(plan)
        self.sizes = [sum(map(len, block.parts)) for block in plan]

    def fit(self, progress: float) -> M:
        return self.complete(self._coder.fit(self._plan, progress))

    def complete(self, model: M) -> M:
        return self._coder.completed(model, self._plan)

    def first_body_sizes(self, models: Sequence[M]) -> Iterable[int]:
        return self._workers.map(lambda m: len(self._coder.body(self._plan[0], m, 0)), models)

    def code(self, start: int, model: M, model_offset: int, model_cost: int) -> Iterable[Block]:
        def code(job: tuple[B, int, int]) -> Block:
            planned, own_start, size = job
            with self._coder.heard(self.channels, size):
                return self._coder.code(planned, own_start, model, model_offset, model_cost)

        starts = accumulate(self.sizes, initial=start)
        return self._workers.map(code, zip(self._plan, starts, self.sizes, strict=False))
