"""A packer whose files are read and coded by workers.

It gathers summaries into the chunks that a local packer would make, and starts a job for each. All
that touches the archive waits its turn in one queue, so the records come in the local order too.
"""

import errno
import os
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import groupby, islice

from dsarc.archive.chunks import intake
from dsarc.archive.cluster import tasks
from dsarc.archive.cluster.connection import Remote, unseen
from dsarc.archive.cluster.job import LIGHT, PREPARING, Job, Setting
from dsarc.archive.cluster.tasks import ChangedError, Finding, Held, Key, Large, Parcel, Summary
from dsarc.archive.options import PackOptions, Reporter
from dsarc.archive.packing import chunker
from dsarc.archive.packing.chunker import ChunkKind, Gatherer
from dsarc.archive.packing.lots import Looks
from dsarc.archive.packing.packer import Packer
from dsarc.archive.workers import Workers
from dsarc.archive.writing.history import History
from dsarc.archive.writing.writer import Writer
from dsarc.errors import DsarcError, shown
from dsarc.format.names import EMPTY_HASH
from dsarc.fs.paths import reach
from dsarc.fs.source import Source, SourceReader
from dsarc.fs.stamps import Stamp
from dsarc.members import Member

_SURVEY_BYTES = 8 << 20
_SURVEYS_A_THREAD = 4
_LEAST_FILE_BYTES = 2048


@dataclass(slots=True)
class _Distant:
    """A content that lies on a worker."""

    summary: Summary
    parcel: Remote[Held[Parcel]] | None
    members: list[Member] = field(default_factory=list)

    @property
    def hash(self) -> bytes:
        return self.summary.hash

    @property
    def size(self) -> int:
        return self.summary.size


class _Gatherer(Gatherer[_Distant]):
    def __init__(self, launch: Callable[[ChunkKind, list[_Distant]], list[_Distant]]) -> None:
        super().__init__()
        self._launch = launch

    def kind(self, content: _Distant) -> ChunkKind:
        return content.summary.kind

    def weight(self, content: _Distant) -> int:
        return content.summary.weight

    def _write_chunk(self, kind: ChunkKind, contents: list[_Distant]) -> list[_Distant]:
        return self._launch(kind, contents)


class ClusterPacker(Packer):
    def __init__(
        self,
        writer: Writer,
        options: PackOptions,
        workers: Workers,
        reporter: Reporter,
        history: History | None = None,
    ) -> None:
        super().__init__(writer, options, workers, reporter, history)
        assert workers.cluster
        self._cluster, self._setting = workers.cluster, Setting(workers.cluster, options, reporter)
        self._gatherer = _Gatherer(self._launch)
        self._steps: deque[Callable[[], None]] = deque()
        self._jobs: dict[Job, None] = {}
        """Those that the steps will write, in that order. The first few are running."""
        self._launched = {EMPTY_HASH}
        """The contents that will have been written when the steps are done."""
        self._unsurveyed = 0
        self._large: tuple[Large, list[Job]] | None = None
        """The large file that is being written, unless the client streams it."""

    def finish(self) -> None:
        self._gatherer.finish()
        self._catch_up(0)
        self._write_names()

    def add(self, sources: Sequence[Source]) -> None:
        self._unsurveyed += sum(source.member.size for source in sources)
        super().add(sources)

    def _look(self, batches: Iterable[list[Source]]) -> Iterator[Looks]:
        def submit(group: list[list[Source]]) -> Remote[Looks]:
            sent = [[intake.read_whole(s)[0] if s.spool else _sent(s) for s in b] for b in group]
            return self._cluster.submit(partial(tasks.look, sent), rank=PREPARING)

        return map(self._cluster.result, self._cluster.ahead(map(submit, _surveys(batches))))

    def _end_lot(self) -> None:
        if self._gatherer.write_full(and_images=True):
            self._steps.append(self._checkpoint)

    def _add_files(self, files: Sequence[Source]) -> None:
        for sources, parcel, findings in self._surveyed(files):
            parcels = self._parcels(parcel, findings)
            for source, (found, trouble) in zip(sources, findings, strict=True):
                self._unsurveyed -= source.member.size
                if trouble and not source.spool:
                    trouble = self._own_trouble(source, trouble, was_read=bool(found))
                elif isinstance(found, Summary) and not source.spool and _has_changed(source):
                    trouble = intake.changed(source)
                if trouble:
                    self._skip(source, trouble)
                if isinstance(found, Summary):
                    self._gather(source.member, _Distant(found, parcels.get(found.kind)))
                elif not trouble:
                    self._queue_large(source, found)
            self._catch_up(self._window)

    @property
    def _window(self) -> int:
        """How many jobs run at once, which bounds the memory of the workers."""
        return self._cluster.threads * 3 // 2 + 1

    def _surveyed(
        self, files: Sequence[Source]
    ) -> Iterator[tuple[list[Source], Remote[Held[Parcel]], list[Finding]]]:
        cluster = self._cluster
        share = _effort(files) // (_SURVEYS_A_THREAD * cluster.threads)

        def submit(
            batches: list[list[Source]],
        ) -> tuple[list[Source], Remote[Held[Parcel]], Remote[list[Finding]]]:
            sent = [[intake.read_whole(s) if s.spool else _sent(s) for s in b] for b in batches]
            parcel = cluster.submit(partial(tasks.survey, self._options, sent), rank=PREPARING)
            sources = [source for batch in batches for source in batch]
            return sources, parcel, cluster.submit(tasks.findings, parcel, rank=LIGHT)

        batches = intake.batches(files, lambda source: source.member.size)
        surveys = _surveys(batches, min(share, _SURVEY_BYTES))
        for sources, parcel, findings in cluster.ahead(map(submit, surveys)):
            yield sources, parcel, cluster.result(findings)

    def _parcels(
        self, parcel: Remote[Held[Parcel]], findings: Sequence[Finding]
    ) -> dict[ChunkKind, Remote[Held[Parcel]]]:
        """One for each kind, or a chunk that fills slowly would keep all else on the workers."""
        summaries = [found for found, _ in findings if isinstance(found, Summary)]
        wanted: dict[ChunkKind, list[Key]] = defaultdict(list)
        for summary in summaries:
            if not self._is_stored(summary.size, summary.hash):
                wanted[summary.kind].append((summary.hash, summary.kind))
        return {
            kind: parcel
            if len(keys) == len(summaries)
            else self._cluster.submit(partial(tasks.narrow, keys), parcel, rank=LIGHT)
            for kind, keys in wanted.items()
        }

    def _own_trouble(self, source: Source, theirs: str, was_read: bool) -> str:
        """A worker's trouble with a file only counts if the client has it too.

        Nothing is returned for a large file that is changing, which the client streams in one pass.
        """
        try:
            with SourceReader(source) as reader:
                reader.read_at(0, 1)
                is_short = source.member.size and not reader.read_at(source.member.size - 1, 1)
                has_changed = is_short or reader.has_changed()
        except OSError as error:
            return intake.changed(source) if was_read else intake.unreadable(source, error)
        saw_change = theirs == intake.changed(_sent(source))
        if not has_changed:
            reason = "its size or time differs" if saw_change else theirs.rpartition(": ")[2]
            raise unseen(source.location, reason)
        return intake.changed(source) if was_read else ""

    def _is_stored(self, size: int, content_hash: bytes) -> bool:
        return content_hash in self._launched or self._find(size, content_hash) is not None

    def _gather(self, member: Member, content: _Distant) -> None:
        member = member._replace(reason=content.summary.reason)
        self._reporter.advance(member.size - content.size)
        if self._is_stored(content.size, content.hash):
            self._steps.append(partial(self._name_duplicate, member, content.size, content.hash))
            self._reporter.advance(content.size)
            return
        kept = self._gatherer.add(content)
        kept.members.append(member)
        if kept is not content:
            self._reporter.advance(content.size)
        elif self._gatherer.write_full():
            self._steps.append(self._checkpoint)

    def _name_duplicate(self, member: Member, size: int, content_hash: bytes) -> None:
        offset = self._find(size, content_hash)
        assert offset is not None
        self._name(member, offset, size, content_hash)

    def _launch(self, kind: ChunkKind, contents: list[_Distant]) -> list[_Distant]:
        groups = [(parcel, [*own]) for parcel, own in groupby(contents, lambda c: c.parcel)]
        keys = [[(c.hash, c.summary.kind) for c in own] for _, own in groups]
        plan = partial(tasks.plan_chunk, self._options, kind, keys)
        parcels = [parcel for parcel, _ in groups if parcel]
        job = Job(self._setting, plan, *parcels, spread=self._is_near_end())
        by_hash = {content.hash: content for content in contents}
        taken = self._taken(job, by_hash) if chunker.may_leave_contents(kind) else [*by_hash]
        self._launched.update(taken)
        for content_hash in taken:
            by_hash[content_hash].parcel = None
        self._jobs[job] = None
        self._steps.append(partial(self._write_chunk, job, by_hash))
        self._start_jobs()
        return [content for content in contents if content.parcel]

    def _taken(self, job: Job, contents: dict[bytes, _Distant]) -> list[bytes]:
        """It waits for the plan, since what that leaves decides where the general chunk ends."""
        try:
            return [own for labour in job.runs() for own in labour.run.announced]
        except ChangedError as error:
            raise _changed(error, contents) from error

    def _is_near_end(self, coming: int = 0) -> bool:
        return self._unsurveyed + coming < self._cluster.threads * chunker.CHUNK_BYTES

    def _queue_large(self, source: Source, large: Large | None) -> None:
        if not large:
            self._steps.append(partial(self._add_large, source))
            return
        plan, size = partial(tasks.plan_stretch, self._options, _sent(source)), source.member.size
        jobs = [
            Job(self._setting, partial(plan, own), spread=self._is_near_end(size - own.start))
            for own in large.stretches
        ]
        if not self._is_stored(size, large.hash):
            self._launched.add(large.hash)
            self._jobs |= dict.fromkeys(jobs)
            self._start_jobs()
        self._steps.append(partial(self._write_large, source, large, jobs))

    def _start_jobs(self) -> None:
        for job in islice(self._jobs, self._window):
            job.start()

    def _catch_up(self, most_jobs: int) -> None:
        while self._steps and (not self._jobs or len(self._jobs) > most_jobs):
            self._steps.popleft()()

    def _write_chunk(self, job: Job, contents: dict[bytes, _Distant]) -> None:
        try:
            self._write_job(job, contents)
        except ChangedError as error:
            raise _changed(error, contents) from error
        self.end_chunk()

    def _write_job(self, job: Job, contents: dict[bytes, _Distant]) -> None:
        for labour in job.runs():
            self.announce([contents[own] for own in labour.run.announced])
            if labour.run.codec:
                self._chunker.coder(labour.run.codec).direct(labour, self._writer)
                continue
            for block in labour.unmodelled(self._writer.stream_end):
                self._writer.add_block(block)
                self._reporter.advance(block.size)
        self._jobs.pop(job, None)
        self._start_jobs()

    def _write_large(self, source: Source, large: Large, jobs: list[Job]) -> None:
        self._large = large, jobs
        self._add_large(source)
        self._large = None
        for job in jobs:  # Some are left if it has changed.
            self._jobs.pop(job, None)

    def _hash(self, reader: SourceReader) -> bytes:
        if not self._large:
            return super()._hash(reader)
        reader.position = sum(stretch.size for stretch in self._large[0].stretches)
        return self._large[0].hash

    def _stream(self, reader: SourceReader, size: int) -> bytes:
        if not self._large:
            return super()._stream(reader, size)
        large, jobs = self._large
        while jobs:
            try:
                self._write_job(jobs[0], {})
            except (ChangedError, FileNotFoundError, PermissionError) as error:
                if not reader.has_changed() and not isinstance(error, ChangedError):
                    raise unseen(error.filename or "a file", error.strerror or "") from error
                raise OSError(errno.EIO, "changed while it was read, and is left out") from error
            del jobs[0]  # and so its blocks leave the workers
        reader.position = size
        return large.hash


def _sent(source: Source) -> Source:
    """With only what a worker needs to read it, from any working folder.

    A worker may see a copy, or other inode numbers. So the client checks the rest of the stamp.
    """
    location = source.location
    location = location if os.path.isabs(location) else os.path.join(os.getcwdb(), location)
    member = Member(b"", source.member.kind, size=source.member.size)
    return Source(member, location, Stamp(source.stamp.size, source.stamp.mtime_ns))


def _has_changed(source: Source) -> bool:
    try:
        return not source.stamp.matches(reach(source.location, lambda n, at: os.stat(n, dir_fd=at)))
    except OSError:
        return True


def _effort(files: Iterable[Source]) -> int:
    return sum(max(source.member.size, _LEAST_FILE_BYTES) for source in files)


def _surveys(
    every: Iterable[list[Source]], effort: int = _SURVEY_BYTES
) -> Iterator[list[list[Source]]]:
    """The batches of each task."""
    batches: list[list[Source]] = []
    total = 0
    for batch in every:
        batches.append(batch)
        if (total := total + _effort(batch)) >= effort:
            yield batches
            batches, total = [], 0
    if batches:
        yield batches


def _changed(error: ChangedError, contents: dict[bytes, _Distant]) -> DsarcError:
    content = contents.get(error.args[0])
    return DsarcError(
        f"{shown(content.members[0].path) if content else 'a file'} has changed since it was read "
        "by a worker that is now lost. Run the command again."
    )
