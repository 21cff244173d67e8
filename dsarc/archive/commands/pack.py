"""`pack`: a new archive from files and folders, or the rest of one that was interrupted."""

import os
from collections import Counter
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace

from dsarc.archive.options import PackOptions, Reporter
from dsarc.archive.outcome import counted
from dsarc.archive.packing import inputs
from dsarc.archive.packing.inputs import PathName
from dsarc.archive.packing.packer import Packer
from dsarc.archive.reading.catalog import Catalog
from dsarc.archive.storage import output
from dsarc.archive.storage.file import ArchiveFile
from dsarc.archive.storage.output import FileSink
from dsarc.archive.workers import Workers
from dsarc.archive.writing.history import History
from dsarc.archive.writing.writer import Writer
from dsarc.errors import DsarcError, shown
from dsarc.format.index import Entry, parse_checkpoint
from dsarc.format.records import FILE_HEADER_SIZE, Record, file_header
from dsarc.fs.paths import ancestors
from dsarc.fs.source import Source


@dataclass(frozen=True, slots=True)
class Packed:
    files: int
    size: int
    """Of the files."""
    written: int
    generation: int
    skipped: tuple[str, ...] = ()


def pack(
    paths: Sequence[PathName],
    archive: str,
    options: PackOptions,
    reporter: Reporter,
    *,
    listed: Sequence[PathName] = (),
    force: bool = False,
    resume: bool = False,
) -> Packed:
    with ExitStack() as files:
        workers = files.enter_context(Workers(options.threads, options.scheduler))
        output.check_target(archive, force)
        _refuse_own_output(paths, archive)
        leave_out = inputs.identities(archive, output.partial_name(archive))
        sources = inputs.gather(paths, listed, options, reporter, leave_out, files)
        if options.unordered:
            from dsarc.archive.unordered import in_canonical_order

            sources = in_canonical_order(sources, options, workers, reporter, files)
        sink = files.enter_context(
            output.open_output(archive, force, bool(options.parity), reporter, resume)
        )
        if resume and (done := _checkpointed(sink)):
            return _resume(done, sink, sources, options, workers, reporter)
        return write_archive(sink, sources, options, workers, reporter)


def write_archive(
    sink: FileSink,
    sources: Sequence[Source],
    options: PackOptions,
    workers: Workers,
    reporter: Reporter,
) -> Packed:
    reporter.begin(sum(source.member.size for source in sources))
    writer = Writer(sink, checkpoints=True)
    return finish_generation(
        new_packer(writer, options, workers, reporter), writer, sources, 1, options
    )


def new_packer(
    writer: Writer,
    options: PackOptions,
    workers: Workers,
    reporter: Reporter,
    history: History | None = None,
) -> Packer:
    if not workers.cluster:
        return Packer(writer, options, workers, reporter, history)
    from dsarc.archive.cluster.packer import ClusterPacker

    return ClusterPacker(writer, options, workers, reporter, history)


def finish_generation(
    packer: Packer, writer: Writer, sources: Sequence[Source], generation: int, options: PackOptions
) -> Packed:
    packer.add(sources)
    packer.finish()
    if generation > 1 and not writer.entries:
        return Packed(0, 0, 0, generation - 1)
    start = writer.start
    writer.commit(generation, packer.digest, options.parity or 0, read_back=options.verify)
    return Packed(packer.files, packer.size, writer.offset - start, generation)


def needing_storage(sources: Sequence[Source], catalog: Catalog) -> list[Source]:
    """Those that are new or may have changed. The others are never opened.

    A file is taken as unchanged if all its metadata is, and its inode has not been touched since
    the archive was last written. Moving a folder touches none of its files, so where another
    member has the same size and time, the folders above must be untouched too.
    """
    written = catalog.file.written_ns

    touched = {source.member.path for source in sources if source.touched >= written}
    stamps = Counter((member.size, member.mtime_ns) for member in catalog.members.values())

    def unchanged(source: Source) -> bool:
        known = catalog.members.get(source.member.path)
        if not known or known.unplaced() != source.member:
            return False
        if not known.size:
            return True
        if known.mtime_ns is None or source.spool or known.path in touched:
            return False
        return stamps[known.size, known.mtime_ns] == 1 or touched.isdisjoint(ancestors(known.path))

    return [source for source in sources if not unchanged(source)]


def _refuse_own_output(paths: Sequence[PathName], archive: str) -> None:
    """Among other paths, as from a shell's `*`, the archive is only left out."""
    named = [inputs.identities(os.fspath(path)) for path in paths if path != output.STANDARD]
    final, partial = inputs.identities(archive), inputs.identities(output.partial_name(archive))
    if (final and named == [final]) or (partial and partial in named):
        raise DsarcError(
            f"{shown(archive)} would be written over its own input. Give -o another name."
        )


def _checkpointed(sink: FileSink) -> Catalog | None:
    """Cuts an interrupted pack back to its last checkpoint with only whole records before it."""
    file = ArchiveFile(sink.fd, sink.name)
    entries: list[Entry] = []
    if file.read_at(0, FILE_HEADER_SIZE) == file_header():
        for entry in file.scan():
            if entry.offset != (entries[-1].end if entries else FILE_HEADER_SIZE):
                break
            entries.append(entry)
    while entries and entries[-1].kind != Record.CHECKPOINT:
        entries.pop()
    status, file.size = os.fstat(sink.fd), entries[-1].end if entries else 0
    os.ftruncate(sink.fd, file.size)
    os.utime(sink.fd, ns=(status.st_atime_ns, status.st_mtime_ns))
    os.lseek(sink.fd, file.size, os.SEEK_SET)
    return Catalog(file, entries=entries) if entries else None


def _resume(
    done: Catalog,
    sink: FileSink,
    sources: Sequence[Source],
    options: PackOptions,
    workers: Workers,
    reporter: Reporter,
) -> Packed:
    needed = needing_storage(sources, done)
    kept = sum(source.member.has_content for source in sources) - sum(
        s.member.has_content for s in needed
    )
    reporter.note(f"{done.name}: resuming after {counted(kept, 'file')}")
    reporter.begin(sum(source.member.size for source in needed))
    writer = Writer(sink, done.end, done.stream_end, checkpoints=True)
    writer.start, writer.entries = 0, [*done.entries]
    history = History(done, workers, reuse_models=False)
    packer = new_packer(writer, options, workers, reporter, history)
    packer.digest = parse_checkpoint(done.read(done.entries[-1]))
    paths = {source.member.path for source in sources}
    packer.remove([member for path, member in done.members.items() if path not in paths])
    packed = finish_generation(packer, writer, needed, 1, options)
    members = Catalog.of(sink.fd, sink.name).members.values()
    files, size = sum(m.has_content for m in members), sum(m.size for m in members)
    return replace(packed, files=files, size=size)
