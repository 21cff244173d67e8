"""`pack`: a new archive from files and folders, or the rest of one that was interrupted."""

import os
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace

from dsarc.archive.options import PackOptions, Reporter
from dsarc.archive.outcome import counted, listing
from dsarc.archive.packing import inputs, resuming
from dsarc.archive.packing.changes import Changes
from dsarc.archive.packing.inputs import PathName
from dsarc.archive.packing.packer import Packer
from dsarc.archive.reading.catalog import Catalog
from dsarc.archive.reading.contents import Contents
from dsarc.archive.storage import replacing, sidecars
from dsarc.archive.storage.output import STANDARD, FileSink
from dsarc.archive.storage.stamp_cache import StampCache
from dsarc.archive.storage.urls import is_remote, local_path
from dsarc.archive.workers import Workers
from dsarc.archive.writing.history import History
from dsarc.archive.writing.writer import Writer
from dsarc.errors import DsarcError, UsageError, shown
from dsarc.format.index import Commit
from dsarc.fs.source import Source
from dsarc.members import Kind, Member


@dataclass(frozen=True, slots=True)
class Packed:
    """`added`, `replaced`, `updated` and `removed` count all members but folders."""

    files: int
    size: int
    """Of the files."""
    written: int
    generation: int
    skipped: tuple[str, ...] = ()
    added: int = field(default=0, compare=False)
    replaced: int = field(default=0, compare=False)
    """Those that took the place of another content, or of another kind of member."""
    updated: int = field(default=0, compare=False)
    """Those of which only the metadata changed."""
    removed: int = field(default=0, compare=False)


@dataclass(frozen=True, slots=True)
class _Rest:
    """What is left to do after a checkpoint."""

    done: Catalog
    contents: Contents
    needed: list[Source]
    gone: list[Member]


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
        replacing.check_target(archive, force)
        if resume and not replacing.is_file(archive):
            place = "at a URL" if is_remote(archive) else "on a pipe"
            raise UsageError(f"--resume needs an archive in a file, not {place}")
        _refuse_own_output(paths, archive)
        found = inputs.gather(paths, listed, options, reporter, archive, files)
        changes = Changes(found, {}, StampCache(archive), options)
        needed = in_their_order(changes, options, workers, reporter, files)
        sink = files.enter_context(
            replacing.open_output(archive, force, bool(options.parity), reporter)
        )
        rest = None
        if sink.resumable:
            rest = _rest(sink, resume, changes, needed, options, workers, reporter)
        if rest:
            writer, needed = resuming.writer_after(rest.done, sink, options), rest.needed
            history = History(rest.done, rest.contents, reuse_models=False)
            packer = new_packer(writer, options, workers, reporter, history)
            packer.digest = resuming.digest_of(rest.done)
            packer.remove(rest.gone)
        else:
            writer = Writer(sink, settings=resuming.settings_of(options))
            packer = new_packer(writer, options, workers, reporter)
        reporter.begin(sum(source.member.size for source in needed))
        packed, commit = finish_generation(packer, writer, needed, 1, options)
        packed = _counted_anew(packed, sink) if rest else packed
    if commit and (replacing.is_file(archive) or is_remote(archive)):
        changes.remember(commit, needed, packer.missed)
    return packed


def write_archive(
    sink: FileSink,
    sources: Sequence[Source],
    options: PackOptions,
    workers: Workers,
    reporter: Reporter,
) -> tuple[Packed, Commit | None]:
    reporter.begin(sum(source.member.size for source in sources))
    writer = Writer(sink, settings=resuming.settings_of(options))
    return finish_generation(
        new_packer(writer, options, workers, reporter), writer, sources, 1, options
    )


def in_their_order(
    changes: Changes, options: PackOptions, workers: Workers, reporter: Reporter, files: ExitStack
) -> list[Source]:
    """The sources, with their rows as they are to be stored."""
    if not options.unordered or changes.is_repeat:
        return changes.sources
    from dsarc.archive.unordered import in_canonical_order

    return in_canonical_order(changes.sources, options, workers, reporter, files)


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
) -> tuple[Packed, Commit | None]:
    """A later generation that would be empty is not committed."""
    packer.add(sources)
    packer.finish()
    if generation > 1 and not writer.entries:
        return Packed(0, 0, 0, generation - 1), None
    start, percent = writer.start, options.parity or 0
    commit = writer.commit(generation, packer.final_digest(), percent, read_back=options.verify)
    sizes = packer.files, packer.size, writer.offset - start
    return Packed(*sizes, generation, (), **packer.counts), commit


def _refuse_own_output(paths: Sequence[PathName], archive: str) -> None:
    """Among other paths, as from a shell's `*`, the archive is only left out."""
    named = [inputs.identities(os.fspath(path)) for path in paths if path != STANDARD]
    final = inputs.identities(archive)
    working = inputs.identities(*sidecars.working_files(local_path(archive)))
    if (final and named == [final]) or any(own & working for own in named):
        raise DsarcError(
            f"{shown(archive)} would be written over its own input. Give -o another name."
        )


def _rest(
    sink: FileSink,
    resume: bool,
    changes: Changes,
    sources: Sequence[Source],
    options: PackOptions,
    workers: Workers,
    reporter: Reporter,
) -> _Rest | None:
    """Goes on from the checkpoint in the sink, or else empties the sink and says why.

    Without `resume`, a checkpoint is used only if it holds nothing that a fresh pack would not.
    """
    partial, reason = shown(sidecars.beside(sink.name, sidecars.PARTIAL)), "it has no checkpoint"
    if (done := resuming.last_checkpoint(sink)) and (other := resuming.other_flags(done, options)):
        reason = f"it was begun {other}"
        if resume:
            raise UsageError(
                f"{partial} cannot be resumed: {reason}. Give the same options, or delete it."
            )
    elif done:
        rest = _compared(done, changes, sources, workers, reporter)
        outdated = _outdated(rest, options)
        if resume and outdated:
            reporter.note(
                f"{partial} holds files that have changed or gone since: {listing(outdated)}. "
                "Their old bytes take room until `dsarc compact`."
            )
        if resume or not outdated:
            kept = sum(s.member.has_content for s in sources)
            kept -= sum(s.member.has_content for s in rest.needed)
            reporter.note(f"{done.name}: resuming after {counted(kept, 'file')}, from {partial}")
            return rest
        reason = f"these have changed or gone since: {listing(outdated)}"
    reporter.problem(f"{partial} is not resumed, and `pack` starts afresh: {reason}")
    sink.cut_to(0)
    sink.resumable = False
    return None


def _compared(
    done: Catalog, changes: Changes, sources: Sequence[Source], workers: Workers, reporter: Reporter
) -> _Rest:
    changes.stored, contents = done.members, Contents(done, workers)
    needed, doubtful = changes.by_stamp(sources)
    needed += changes.by_content(doubtful, contents, resuming.digest_of(done), workers, reporter)
    paths = {source.member.path for source in sources}
    gone = [member for path, member in done.members.items() if path not in paths]
    return _Rest(done, contents, sorted(needed, key=lambda source: source.member.path), gone)


def _outdated(rest: _Rest, options: PackOptions) -> list[bytes]:
    """Under `--pixels` a file differs from its stored form anyway, so its time must tell."""
    changed = (
        known
        for source in rest.needed
        if (known := rest.done.members.get(source.member.path))
        and known.kind != Kind.FOLDER
        and not (options.pixels and known.mtime_ns and known.mtime_ns == source.member.mtime_ns)
    )
    return [member.path for member in (*changed, *rest.gone)]


def _counted_anew(packed: Packed, sink: FileSink) -> Packed:
    """With the members from before the checkpoint."""
    members = Catalog.of(sink.fd, sink.name).members.values()
    files, size = sum(m.has_content for m in members), sum(m.size for m in members)
    added = sum(member.kind != Kind.FOLDER for member in members)
    return replace(packed, files=files, size=size, added=added, replaced=0, updated=0, removed=0)
