"""What workers do for `pack`: survey files, plan a chunk, fit parts of a model and code blocks.

Dask repeats a task whose result was lost, and the files may have changed by then. So each task
that builds on an earlier reading checks that it has the very bytes that the client was told of.
"""

import copyreg
import io
import pickle
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, TypeVar, cast

import numpy as np
from blake3 import blake3

from dsarc.archive.chunks import intake, table_chunk
from dsarc.archive.chunks.intake import Content
from dsarc.archive.chunks.table_chunk import Part, TableBlock
from dsarc.archive.options import PackOptions, Reporter
from dsarc.archive.packing import chunker, sequence
from dsarc.archive.packing.chunker import Chunker, ChunkKind, Unmodelled
from dsarc.archive.packing.lots import Looks
from dsarc.archive.reading import decoding
from dsarc.archive.reading.decoding import Model
from dsarc.archive.workers import Workers
from dsarc.archive.writing.writer import Sink
from dsarc.errors import DsarcError
from dsarc.format.blocks import Block, Codec, block_digest
from dsarc.fs.source import Source, SourceReader
from dsarc.media.dialects import SNIFFED_BYTES, Dialect, find_dialect
from dsarc.media.kinds import HEAD_SIZE, find_layout
from dsarc.media.piece import Photo, Piece, reader_of
from dsarc.media.samples import Cut
from dsarc.media.wrapped import Wrapped
from dsarc.media.wrappers import Extent
from dsarc.members import Reason

T = TypeVar("T")

Key = tuple[bytes, ChunkKind]
"""A content's hash and kind."""
Read = tuple[bytes | None, str]


class ChangedError(DsarcError):
    """A second reading differs from the first. The argument is the content's hash, if known."""


class Held(Generic[T]):
    """Data that stays on the workers. Dask can weigh it, and move it in spite of its views."""

    def __init__(self, value: T, size: int) -> None:
        self.value, self._size = value, size

    def __sizeof__(self) -> int:
        return self._size

    def __reduce__(self) -> tuple[Any, ...]:
        pickler = pickle.Pickler(file := io.BytesIO(), pickle.HIGHEST_PROTOCOL)
        pickler.dispatch_table = copyreg.dispatch_table | _REDUCERS
        pickler.dump(self.value)
        return _arrived, (pickle.PickleBuffer(file.getbuffer()), self._size)


class Summary(NamedTuple):
    """Of a content that fits in memory."""

    hash: bytes
    kind: ChunkKind
    size: int
    weight: int
    reason: Reason


class Rows(NamedTuple):
    dialect: Dialect
    is_first: bool


Form = list[Cut] | Extent | Rows | None


class Stretch(NamedTuple):
    """A part of a large file that is planned from its own bytes alone."""

    start: int
    size: int
    digest: bytes
    form: Form


class Large(NamedTuple):
    hash: bytes
    stretches: list[Stretch]


class Finding(NamedTuple):
    found: Summary | Large | None
    """None for a file that could not be read, or that the client must stream."""
    trouble: str


class Parcel(NamedTuple):
    contents: dict[Key, Content]
    findings: list[Finding]


class Run(NamedTuple):
    """Blocks that are written one after another, after the names of the `announced` contents."""

    announced: list[bytes]
    sizes: list[int]
    codec: Codec | None = None
    """If they share a model."""
    channels: int = 0
    fittings: int = 0


class Plan(NamedTuple):
    runs: list[Run]
    blocks: list[list[Any]]
    """Those of each run."""
    growth: float
    """Memory for each byte of a block."""


class Offer(NamedTuple):
    """A model, with what it adds to the cost of each block."""

    fitted: Model
    stored: Model
    cost: int


@dataclass(frozen=True, slots=True)
class Coded:
    block: Block | None
    """It starts at 0. None if it cannot be coded before its model has an offset."""
    notes: list[str]


def look(batches: Sequence[Sequence[Source | bytes | None]]) -> Looks:
    return np.concatenate([*map(sequence.look_at, batches)])


def survey(options: PackOptions, batches: Sequence[Sequence[Source | Read]]) -> Held[Parcel]:
    """Reads and splits files. Those that only the client can read come as it read them."""
    planner, parcel = _Planner(options), Parcel({}, [])
    for batch in batches:
        reads = [intake.read_whole(file) if isinstance(file, Source) else file for file in batch]
        contents = intake.contents_of([data for data, _ in reads], options)
        for file, (_, trouble), content in zip(batch, reads, contents, strict=True):
            if content:
                kind, weight = planner.kind(content), planner.weight(content)
                parcel.contents.setdefault((content.hash, kind), content)
                summary = Summary(content.hash, kind, content.size, weight, content.reason)
                parcel.findings.append(Finding(summary, trouble))
            elif trouble or not isinstance(file, Source):
                parcel.findings.append(Finding(None, trouble))
            else:
                parcel.findings.append(_survey_large(file, planner))
    return Held(parcel, _memory(parcel.contents.values()))


def findings(parcel: Held[Parcel]) -> list[Finding]:
    return parcel.value.findings


def narrow(keys: Sequence[Key], parcel: Held[Parcel]) -> Held[Parcel]:
    contents = _chosen(keys, parcel.value.contents)
    return Held(Parcel(dict(zip(keys, contents, strict=True)), []), _memory(contents))


def plan_chunk(
    options: PackOptions, kind: ChunkKind, keys: Sequence[Sequence[Key]], *parcels: Held[Parcel]
) -> Held[Plan]:
    """`keys` are those that each parcel gives in turn."""
    pairs = zip(keys, parcels, strict=True)
    contents = [c for own, parcel in pairs for c in _chosen(own, parcel.value.contents)]
    planner = _Planner(options)
    planner.plan_chunk(kind, contents)
    return planner.held(_memory(contents))


def plan_stretch(options: PackOptions, source: Source, stretch: Stretch) -> Held[Plan]:
    with SourceReader(source) as reader:
        data = reader.read_at(stretch.start, stretch.size)
    if block_digest(data) != stretch.digest:
        raise ChangedError(b"")
    planner = _Planner(options)
    planner.plan_stretch(stretch.form, data)
    return planner.held(len(data))


def outline(plan: Held[Plan]) -> list[Run]:
    return plan.value.runs


def seal(runs: Sequence[Run]) -> bytes:
    hasher = blake3()
    for run in runs:
        hasher.update(b"".join(run.announced) + repr(run.sizes).encode())
    return hasher.digest()


def pick(expected: bytes, run: int, number: int, plan: Held[Plan]) -> Held[Any]:
    runs, blocks, growth = plan.value
    if seal(runs) != expected:
        raise DsarcError("two workers planned one chunk differently. Give all the same packages.")
    return Held(blocks[run][number], int(runs[run].sizes[number] * growth))


def fit(options: PackOptions, codec: Codec, part: int, *blocks: Held[Any]) -> object:
    fitting = _Planner(options).coder(codec).fittings([block.value for block in blocks])[part]
    return Workers(1).share([fitting], lambda _: None)[0]


def offer(options: PackOptions, run: Run, given: Model | None, *inputs: Any) -> Offer:
    """Completes the `given` model, or else one from the fittings that precede the blocks."""
    assert run.codec
    coder, count = _Planner(options).coder(run.codec), len(run.sizes)
    plan = [block.value for block in inputs[-count:]]
    model = coder.completed(given or coder.assembled(inputs[:-count], plan), plan)
    payload = coder.build_model(model)
    return Offer(model, decoding.parse_model(payload), 0 if count > 1 else len(payload))


def body_size(options: PackOptions, codec: Codec, model: Model, block: Held[Any]) -> int:
    return len(_Planner(options).coder(codec).body(block.value, model, 0))


def code(options: PackOptions, block: Held[Any]) -> Coded:
    planner = _Planner(options)
    return Coded(planner.code(block.value, 0), planner.notes)


def code_early(options: PackOptions, codec: Codec, block: Held[Any], offered: Offer) -> Coded:
    planner = _Planner(options)
    coded = planner.coder(codec).code_unplaced(block.value, offered.stored, offered.cost)
    return Coded(coded, planner.notes)


def code_placed(
    options: PackOptions, codec: Codec, model: Model, offset: int, cost: int, block: Held[Any]
) -> Coded:
    planner = _Planner(options)
    return Coded(planner.coder(codec).code(block.value, 0, model, offset, cost), planner.notes)


class Notes(Reporter):
    """Keeps a task's notes for the client."""

    def __init__(self) -> None:
        super().__init__()
        self.notes: list[str] = []

    def note(self, message: str) -> None:
        self.notes.append(message)


class _Planner(Chunker):
    """A chunker that lists the blocks that it would write."""

    def __init__(self, options: PackOptions) -> None:
        reporter = Notes()
        super().__init__(cast(Sink, None), self, options, Workers(1), reporter)
        self.notes = reporter.notes
        self._runs: list[Run] = []
        self._blocks: list[list[Any]] = []

    def forms(self, reader: SourceReader, size: int) -> Iterator[tuple[Form, bytes | memoryview]]:
        """Cuts a large file where `stream` does."""
        head = reader.read_at(0, SNIFFED_BYTES)
        if layout := find_layout(head[:HEAD_SIZE], size):
            for cuts in chunker.image_chunks(layout, size):
                yield cuts, reader.read(sum(cut.size for cut in cuts))
        elif self._nester.accepts(head):
            for extent in self._nester.extents(reader.read_at, size):
                yield extent, reader.read(extent.size)
        elif dialect := find_dialect(head, size):
            for part in table_chunk.cut(reader.read, size, dialect):
                yield Rows(dialect, part.is_first), part.data
        else:
            while data := reader.read(intake.LARGE_FILE):
                yield None, data

    def plan_chunk(self, kind: ChunkKind, contents: list[Content]) -> None:
        self._write_chunk(kind, contents)

    def plan_stretch(self, form: Form, data: bytes) -> None:
        if isinstance(form, list):
            self._write_cuts(form, reader_of(data))
        elif isinstance(form, Extent):
            for stretch in self._nester.stretches_in(form, data):
                self._write_stretch(stretch)
        elif isinstance(form, Rows):
            self._write_tables([TableBlock(form.dialect, [Part(data, form.is_first)])])
        else:
            self._write_general([data])

    def held(self, memory: int) -> Held[Plan]:
        size = sum(sum(run.sizes) for run in self._runs)
        return Held(Plan(self._runs, self._blocks, memory / max(size, 1)), memory)

    def announce(self, contents: Sequence[Content]) -> None:
        self._list(Run([content.hash for content in contents], []), [])

    def end_chunk(self) -> None:
        """That is for the client."""

    def _write_modelled(
        self, codec: Codec, plan: Sequence[Any], announce: Callable[[], None]
    ) -> None:
        announce()
        coder, sizes = self.coder(codec), [sum(map(len, block.parts)) for block in plan]
        self._list(Run([], sizes, codec, coder.channels(plan), coder.fitting_count(plan)), plan)

    def _write_nested(self, files: list[Wrapped]) -> None:
        self._list(Run([], [sum(len(file.data) for file in files)]), [files])

    def _write_blocks(
        self, jobs: Iterable[Unmodelled], size: Callable[[Any], int], growth: int
    ) -> None:
        planned = [*jobs]
        self._list(Run([], [*map(size, planned)]), planned)

    def _list(self, run: Run, blocks: Sequence[Any]) -> None:
        self._runs.append(run)
        self._blocks.append([*blocks])


def _survey_large(source: Source, planner: _Planner) -> Finding:
    hasher, stretches, done = blake3(), [], 0
    try:
        with SourceReader(source) as reader:
            for form, data in planner.forms(reader, source.member.size):
                hasher.update(data)
                stretches.append(Stretch(done, len(data), block_digest(data), form))
                done += len(data)
            if done < source.member.size or reader.has_changed():
                return Finding(None, intake.changed(source))
    except OSError as error:
        return Finding(None, intake.unreadable(source, error))
    return Finding(Large(hasher.digest(), stretches), "")


def _chosen(keys: Sequence[Key], contents: Mapping[Key, Content]) -> list[Content]:
    try:
        return [contents[key] for key in keys]
    except KeyError as error:
        raise ChangedError(error.args[0][0]) from None


def _memory(contents: Iterable[Content]) -> int:
    return sum(
        content.size
        + sum(len(piece.pixels) for piece in content.pieces)
        + (len(content.photo.tiles) if content.photo else 0)
        for content in contents
    )


def _arrived(data: bytes, size: int) -> Held[Any]:
    return Held(pickle.loads(data), size)


def _by_fields(value: Any) -> tuple[Any, ...]:
    """Several times as fast as a frozen dataclass's own way."""
    return type(value), tuple(getattr(value, name) for name in value.__slots__)


_REDUCERS: dict[type, Callable[[Any], Any]] = {
    memoryview: lambda view: (bytes, (view.tobytes(),)),
    **dict.fromkeys([Content, Piece, Photo], _by_fields),
}
