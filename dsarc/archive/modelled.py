"""What the chunks of every codec with a model share: choosing the model, coding and checking."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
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


class ModelledCoder(ABC, Generic[B, M]):
    codec: Codec

    def __init__(
        self, options: PackOptions, workers: Workers, reporter: Reporter, history: History | None
    ) -> None:
        self._options, self._workers, self._reporter = options, workers, reporter
        self._history = history

    def write(
        self, plan: Sequence[B], writer: Sink, announce: Callable[[], None] = lambda: None
    ) -> None:
        """Writes the model and the blocks. A block that zstd codes smaller is left to zstd.

        `announce` writes the records that come first, while the model is fitted.
        """
        announced = self._workers.beside(announce)
        sizes = [sum(map(len, block.parts)) for block in plan]
        payload = self._build_model(self._fit(plan, sum(sizes)))
        announced()
        model, offset, copied = cast(M, decoding.parse_model(payload)), writer.offset, len(plan) > 1
        if reused := self._better_model(plan, model, len(payload) * (1 + copied)):
            offset, model, payload = reused

        def code(job: tuple[B, int]) -> Block:
            return self._code(*job, model, offset, 0 if copied else len(payload))

        coded = []
        for block in self._workers.map(
            code, zip(plan, accumulate(sizes, initial=writer.stream_end), strict=False)
        ):
            coded.append(block)
            self._reporter.advance(block.size / 2)
        if any(block.codec == self.codec for block in coded):
            if not reused:
                writer.add_model(payload, copied)
            elif payload:
                writer.add_model_copy(offset, payload)
        for block in coded:
            writer.add_block(block)

    @abstractmethod
    def _fit(self, plan: Sequence[B], size: int) -> M:
        """Reports half of `size` as its progress."""

    @abstractmethod
    def _build_model(self, model: M) -> bytes: ...

    @abstractmethod
    def _can_use(self, other: object, own: M) -> bool:
        """Whether another model can code what `own` was fitted to."""

    @abstractmethod
    def _body(self, block: B, model: M, model_offset: int) -> bytes: ...

    def _better_model(
        self, plan: Sequence[B], own: M, own_cost: int
    ) -> tuple[int, M, bytes] | None:
        """A model in the archive that beats the chunk's own, judged on the first block.

        With its offset, and with its payload if that still needs a spare copy.
        """
        history = self._history
        known = history.models(lambda other: self._can_use(other, own)) if history else []
        if not history or not known:
            return None
        choices = [(offset, cast(M, model), history.uncopied(offset)) for offset, model in known]
        models = [own, *(model for _, model, _ in choices)]
        own_size, *sizes = self._workers.map(
            lambda m: len(plan) * len(self._body(plan[0], m, 0)), models
        )
        costs = [size + len(copy) for size, (_, _, copy) in zip(sizes, choices, strict=True)]
        return choices[costs.index(min(costs))] if min(costs) < own_size + own_cost else None

    def _code(self, planned: B, start: int, model: M, model_offset: int, model_cost: int) -> Block:
        body = self._body(planned, model, model_offset)
        data = blocks.joined(planned.parts)
        return blocks.smaller_block(
            self.codec, body, data, start, self._options, self._reporter, model, model_cost
        )
