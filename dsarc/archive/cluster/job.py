"""One chunk, or one stretch of a large file, on its way through the workers."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import cycle
from typing import Any

from dsarc.archive.cluster import tasks
from dsarc.archive.cluster.connection import Cluster, Remote
from dsarc.archive.cluster.tasks import Coded, Held, Offer, Plan, Run
from dsarc.archive.options import PackOptions, Reporter
from dsarc.archive.reading.decoding import Model
from dsarc.format.blocks import Block, with_model

PREPARING, LIGHT = 1, 2
"""Ranks. Coding has the lowest, so that there is always some left to fill a gap."""


@dataclass(frozen=True, slots=True)
class Setting:
    """What the jobs of one `pack` share."""

    cluster: Cluster
    options: PackOptions
    reporter: Reporter
    trained: dict[int, Model] = field(default_factory=dict)
    """The models of a model file as the archive has them, by their channels."""


class Job:
    def __init__(
        self, setting: Setting, plan: Callable[..., Held[Plan]], *inputs: Remote[Any], spread: bool
    ) -> None:
        """To `spread` its blocks is only worth the traffic when there are too few jobs for all."""
        self._setting, self._plan, self._inputs, self._spread = setting, plan, inputs, spread
        self._launch: Future[list[RemoteLabour]] | None = None

    def start(self) -> "Future[list[RemoteLabour]]":
        if not self._launch:
            cluster = self._setting.cluster
            plan = cluster.submit(self._plan, *self._inputs, rank=PREPARING)
            self._inputs = ()  # Workers may now drop them.
            self._launch = cluster.launchers.submit(self._submit_runs, plan)
        return self._launch

    def runs(self) -> "list[RemoteLabour]":
        return self.start().result()

    def _submit_runs(self, plan: Remote[Held[Plan]]) -> "list[RemoteLabour]":
        cluster = self._setting.cluster
        runs = cluster.result(cluster.submit(tasks.outline, plan, rank=LIGHT))
        pick = partial(tasks.pick, tasks.seal(runs))
        blocks = [
            [cluster.submit(partial(pick, n, i), plan, rank=LIGHT) for i in range(len(run.sizes))]
            for n, run in enumerate(runs)
        ]
        places = cycle(cluster.places_around(plan) if self._spread else [None])
        return [
            RemoteLabour(self._setting, *pair, places) for pair in zip(runs, blocks, strict=True)
        ]


class RemoteLabour:
    """A run's blocks. They are coded at once, under the model that is likely to be chosen."""

    def __init__(
        self,
        setting: Setting,
        run: Run,
        blocks: Sequence[Remote[Held[Any]]],
        places: Iterator[str | None],
    ) -> None:
        self.run, self.channels, self.sizes = run, run.channels, run.sizes
        self._setting, self._cluster, self._options = setting, setting.cluster, setting.options
        submit, options = self._cluster.submit, self._options
        if not run.codec:
            self._coded = [submit(partial(tasks.code, options), b, on=next(places)) for b in blocks]
            return
        self._codec, self._blocks = run.codec, blocks
        if trained := options.trained(run.channels):
            known = setting.trained.get(run.channels) if len(blocks) > 1 else None
            self._offer = (
                submit(partial(Offer, known, known, 0), rank=LIGHT)
                if known
                else self._submit_offer(trained.model)
            )
        else:
            fit = partial(tasks.fit, options, run.codec)
            parts = [
                submit(partial(fit, part), *blocks, on=next(places), rank=PREPARING)
                for part in range(run.fittings)
            ]
            self._offer = self._submit_offer(None, *parts)
        code = partial(tasks.code_early, options, run.codec)
        self._coded = [submit(code, block, self._offer, on=next(places)) for block in blocks]

    def unmodelled(self, start: int) -> Iterator[Block]:
        for remote in self._coded:
            yield (block := self._placed(self._cluster.result(remote), start))
            start += block.size

    def fit(self, progress: float) -> Model:
        fitted = self._cluster.result(self._offer).fitted
        self._setting.reporter.advance(progress)
        return fitted

    def complete(self, model: Model) -> Model:
        return self._cluster.result(self._submit_offer(model)).fitted

    def first_body_sizes(self, models: Sequence[Model]) -> list[int]:
        size = partial(tasks.body_size, self._options, self._codec)
        trials = [
            self._cluster.submit(partial(size, m), self._blocks[0], rank=LIGHT) for m in models
        ]
        return [*map(self._cluster.result, trials)]

    def code(self, start: int, model: Model, model_offset: int, model_cost: int) -> Iterator[Block]:
        cluster, offered = self._cluster, self._cluster.result(self._offer)
        if self._options.trained(self.channels):
            self._setting.trained[self.channels] = model
        again = partial(
            tasks.code_placed, self._options, self._codec, model, model_offset, model_cost
        )
        if (offered.stored, offered.cost) != (model, model_cost):
            self._coded = [cluster.submit(again, block, rank=PREPARING) for block in self._blocks]
        for remote, planned in zip(self._coded, self._blocks, strict=True):
            if not (coded := cluster.result(remote)).block:
                coded = cluster.result(cluster.submit(again, planned, rank=LIGHT))
            block = self._placed(coded, start)
            yield with_model(block, lambda _: model_offset) if block.codec.has_model else block
            start += block.size

    def _submit_offer(self, given: Model | None, *parts: Remote[object]) -> Remote[Offer]:
        task = partial(tasks.offer, self._options, self.run, given)
        return self._cluster.submit(task, *parts, *self._blocks, rank=LIGHT)

    def _placed(self, coded: Coded, start: int) -> Block:
        assert coded.block
        for note in dict.fromkeys(coded.notes):
            self._setting.reporter.note(note)
        return replace(coded.block, start=start)
