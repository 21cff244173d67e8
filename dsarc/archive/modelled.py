"""What the chunks of every codec with a model share: choosing the model, coding and checking."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import Generic, Protocol, TypeVar, cast

from dsarc.archive import blocks, decoding
from dsarc.archive.history import History
from dsarc.archive.options import PackOptions, Reporter
from dsarc.archive.workers import Workers
from dsarc.archive.writer import Sink
from dsarc.format.blocks import Block, Codec
from dsarc.media.piece import Buffer


class Planned(Protocol):
    @property
    def parts(self) -> list[Buffer]:
        """The bytes that the block must decode to."""


B = TypeVar("B", bound=Planned)
M = TypeVar("M", bound=decoding.Model)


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
        announced = self._workers.beside(announce)
        sizes = [sum(map(len, block.parts)) for block in plan]
        channels, copied = self._channels(plan), len(plan) > 1
        trained = self._options.trained(channels)
        coding = 1 if trained else 1 - self._fitting_share()
        if trained:
            announced()
            choice = self._placed.get(channels) or self._place(cast(M, trained.model), plan, writer)
        else:
            fitted = self._completed(self._fit(plan, sum(sizes) * (1 - coding)), plan)
            announced()
            choice = self._new(fitted, writer)
            cost = len(choice.payload) * (1 + copied)
            choice = self._better_model(plan, choice.model, cost) or choice
        offset, model, payload = choice.offset, choice.model, choice.payload

        def code(job: tuple[B, int]) -> Block:
            size = sum(map(len, job[0].parts)) * coding / (1 + self._options.verify)
            with self._workers.heard(self._reporter, size):
                return self._code(*job, model, offset, 0 if copied else len(payload))

        coded = []
        for block in self._workers.map(
            code, zip(plan, accumulate(sizes, initial=writer.stream_end), strict=False)
        ):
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

    @abstractmethod
    def _channels(self, plan: Sequence[B]) -> int:
        """What a model file knows this kind of content by."""

    @abstractmethod
    def _fit(self, plan: Sequence[B], progress: float) -> M:
        """Reports `progress` bytes in all."""

    @abstractmethod
    def _build_model(self, model: M) -> bytes: ...

    @abstractmethod
    def _can_use(self, other: object, own: M) -> bool:
        """Whether another model can code what `own` was fitted to."""

    @abstractmethod
    def _body(self, block: B, model: M, model_offset: int) -> bytes: ...

    def _best_body(self, block: B, model: M, model_offset: int) -> tuple[Codec, bytes]:
        return self.codec, self._body(block, model, model_offset)

    def _fitting_share(self) -> float:
        """Of the time, for the progress bar."""
        return 0.5

    def _completed(self, model: M, plan: Sequence[B]) -> M:
        """With whatever a model holds beside its nets."""
        return model

    def _has_nets_of(self, other: object, model: M) -> bool:
        return other == model

    def _new(self, model: M, writer: Sink) -> _Choice[M]:
        payload = self._build_model(model)
        parsed = cast(M, decoding.parse_model(payload))
        return _Choice(writer.offset, parsed, payload, is_stored=False)

    def _place(self, model: M, plan: Sequence[B], writer: Sink) -> _Choice[M]:
        """A model from a model file, which the archive may have already."""
        if (history := self._history) and (
            known := history.models(lambda other: self._has_nets_of(other, model), always=True)
        ):
            offset, stored = known[0]
            return _Choice(offset, cast(M, stored), history.uncopied(offset), is_stored=True)
        return self._new(self._completed(model, plan), writer)

    def _better_model(self, plan: Sequence[B], own: M, own_cost: int) -> _Choice[M] | None:
        """A model in the archive that beats the chunk's own, judged on the first block."""
        history = self._history
        known = history.models(lambda other: self._can_use(other, own)) if history else []
        if not history or not known:
            return None
        choices = [_Choice(at, cast(M, m), history.uncopied(at), is_stored=True) for at, m in known]
        models = [own, *(choice.model for choice in choices)]
        own_size, *sizes = self._workers.map(
            lambda m: len(plan) * len(self._body(plan[0], m, 0)), models
        )
        costs = [size + len(choice.payload) for size, choice in zip(sizes, choices, strict=True)]
        return choices[costs.index(min(costs))] if min(costs) < own_size + own_cost else None

    def _code(self, planned: B, start: int, model: M, model_offset: int, model_cost: int) -> Block:
        codec, body = self._best_body(planned, model, model_offset)
        data = blocks.joined(planned.parts)
        return blocks.smaller_block(
            codec, body, data, start, self._options, self._reporter, model, model_cost
        )
