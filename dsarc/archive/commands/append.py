"""`append` and `rm`: a new generation, after the last and changing none of its bytes."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace

from dsarc.archive.commands.pack import Packed, finish_generation, needing_storage, new_packer
from dsarc.archive.options import PackOptions, Reporter
from dsarc.archive.outcome import counted
from dsarc.archive.packing import inputs
from dsarc.archive.packing.inputs import PathName
from dsarc.archive.reading.catalog import Catalog
from dsarc.archive.reading.opening import open_catalog
from dsarc.archive.reading.selection import choose
from dsarc.archive.storage import output
from dsarc.archive.workers import Workers
from dsarc.archive.writing.history import History
from dsarc.archive.writing.writer import Writer
from dsarc.errors import DamagedError, DsarcError, UsageError, shown
from dsarc.format.names import FRAME
from dsarc.fs.paths import ancestors, tidy
from dsarc.fs.source import Source
from dsarc.members import Kind, Member


def append(
    archive: str,
    paths: Sequence[PathName],
    options: PackOptions,
    reporter: Reporter,
    *,
    listed: Sequence[PathName] = (),
    compare: bool = False,
) -> Packed:
    """If nothing is new or changed, nothing is written. `compare` reads every file to tell."""
    with ExitStack() as files:
        catalog = files.enter_context(open_for_writing(archive))
        if FRAME in catalog.members:
            raise DsarcError(
                f"{catalog.name} holds a stream from `dsarc filter`, which cannot grow"
            )
        workers = files.enter_context(Workers(options.threads, options.scheduler))
        sources = inputs.gather(
            paths, listed, options, reporter, catalog.file.identities, files, catalog.members
        )
        if options.unordered:
            from dsarc.archive.unordered import in_canonical_order

            sources = in_canonical_order(sources, options, workers, reporter, files)
        needed = sources if compare else needing_storage(sources, catalog)
        if gone := _displaced(catalog.members, sources):
            reporter.problem(
                f"{shown(gone[0].path)} and {counted(len(gone) - 1, 'other member')} are removed, "
                "because a file or link and a folder have traded places"
            )
        reporter.begin(sum(source.member.size for source in needed))
        return _add_generation(catalog, needed, gone, options, workers, reporter)


def remove(
    archive: str, patterns: Sequence[str], options: PackOptions, reporter: Reporter
) -> Packed:
    """The members stay in earlier generations, and take room until `compact`."""
    if not all(tidy(os.fsencode(pattern)) for pattern in patterns):
        raise UsageError("an empty MEMBER would remove everything. Use '*' if that is meant.")
    with open_for_writing(archive) as catalog, Workers(options.threads) as workers:
        gone = choose(catalog, patterns)
        done = _add_generation(catalog, [], gone, options, workers, reporter)
        return replace(done, files=sum(m.has_content for m in gone), size=sum(m.size for m in gone))


@contextmanager
def open_for_writing(archive: str) -> Iterator[Catalog]:
    with open_catalog(archive, locked=True) as catalog:
        _ = catalog.members  # reading them finds damage to the names
        if catalog.damage or not catalog.commit:
            found = "; ".join(catalog.damage)
            raise DamagedError(f"{catalog.name}: {found}. Run `dsarc repair` before changing it.")
        yield catalog


def _displaced(members: Mapping[bytes, Member], sources: Sequence[Source]) -> list[Member]:
    """Members under what is now a file, and files where there is now a folder."""
    new = {source.member.path: source.member.kind for source in sources}
    folders = {folder for path in new for folder in ancestors(path)}
    return [
        member
        for path, member in members.items()
        if path not in new
        and (
            (member.kind != Kind.FOLDER and path in folders)
            or any(new.get(folder, Kind.FOLDER) != Kind.FOLDER for folder in ancestors(path))
        )
    ]


def _add_generation(
    catalog: Catalog,
    sources: Sequence[Source],
    gone: Sequence[Member],
    options: PackOptions,
    workers: Workers,
    reporter: Reporter,
) -> Packed:
    assert catalog.commit
    fd, generation = catalog.file.fd, catalog.commit.generation
    if catalog.end < catalog.file.size:
        size = catalog.file.size - catalog.end
        reporter.problem(f"{catalog.name}: dropped {size:,} bytes of an append that did not finish")
        os.ftruncate(fd, catalog.end)
    if not sources and not gone:
        return Packed(0, 0, 0, generation)
    if options.parity is None:
        options = replace(options, parity=catalog.parity_percent)
    os.lseek(fd, catalog.end, os.SEEK_SET)
    writer = Writer(output.FileSink(fd, catalog.file.name), catalog.end, catalog.stream_end)
    writer.stretches = [*catalog.stretches]
    packer = new_packer(writer, options, workers, reporter, History(catalog, workers))
    packer.digest = int.from_bytes(catalog.commit.digest, "little")
    try:
        packer.remove(gone)
        return finish_generation(packer, writer, sources, generation + 1, options)
    except BaseException:
        with suppress(OSError):
            os.ftruncate(fd, catalog.end)
        raise
