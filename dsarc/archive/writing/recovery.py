"""Opens an archive for a writer, and first deals with whatever follows its last commit.

Only a tail that the journal explains is dropped. Any other may be a generation that was committed
and then cut or damaged, so it is completed, or else moved to a file of its own.
"""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import count

from dsarc.archive.options import Reporter
from dsarc.archive.outcome import listing
from dsarc.archive.reading.catalog import TORN, Catalog
from dsarc.archive.reading.contents import Contents
from dsarc.archive.reading.opening import open_file
from dsarc.archive.storage import journal, sidecars
from dsarc.archive.storage.file import ArchiveFile
from dsarc.archive.storage.output import FileSink, writing_to
from dsarc.archive.storage.replacing import new_archive
from dsarc.archive.storage.urls import is_remote
from dsarc.archive.workers import Workers
from dsarc.archive.writing import parity
from dsarc.archive.writing.digest import sum_of_terms
from dsarc.errors import DamagedError, shown
from dsarc.format.columns import require
from dsarc.format.index import Commit, Entry, build_commit, parse_commit, parse_index
from dsarc.format.names import digest_bytes
from dsarc.format.records import FILE_HEADER_SIZE, Record, file_header, record_header
from dsarc.members import Kind


@contextmanager
def open_for_writing(
    archive: str, workers: Workers, reporter: Reporter, may_set_aside: bool = True
) -> Iterator[Catalog]:
    """The archive is locked, has sound names, and ends in a commit."""
    with open_file(archive, writer=reporter) as file:
        if file.is_local:
            sidecars.clear_leftovers(file.name, reporter)
            journal.drop_unfinished(file, reporter)
        catalog = Catalog(file)
        if catalog.indexed_end < file.size and _may_be_torn(catalog):
            catalog = _completed(catalog, workers, reporter)
        if 0 < catalog.indexed_end < file.size and _may_be_torn(catalog):
            if not may_set_aside:
                advice = "`dsarc repair` saves what it holds, and `dsarc append` sets it aside"
                raise DamagedError(f"{catalog.name}: {TORN}. {advice}.")
            _require_sound(Catalog(file, entries=_indexed(catalog)))
            _set_aside(catalog, reporter)
            catalog = Catalog(file)
        catalog.count_tail_as_damage()
        _require_sound(catalog)
        yield catalog


def _require_sound(catalog: Catalog) -> None:
    _ = catalog.members  # reading them finds damage to the names
    if catalog.damage:
        found = "; ".join(catalog.damage)
        raise DamagedError(f"{catalog.name}: {found}. Run `dsarc repair` before changing it.")


def _may_be_torn(catalog: Catalog) -> bool:
    """Damage before a whole commit is no tail, and is left to `repair`."""
    has_header = catalog.file.read_at(0, FILE_HEADER_SIZE) == file_header()
    return has_header and all(entry.kind != Record.COMMIT for entry in catalog.scanned)


def _indexed(catalog: Catalog) -> list[Entry]:
    return [entry for entry in catalog.entries if entry.offset < catalog.indexed_end]


def _completed(catalog: Catalog, workers: Workers, reporter: Reporter) -> Catalog:
    """The archive with as much of its tail committed again as parity or a whole index allow."""
    file, before, means = catalog.file, catalog.indexed_end, "its parity"
    with writing_to(file.name):
        if sum(parity.mend(file, grid) for grid in parity.find_grids(file, before)):
            catalog = Catalog(file)
        if index := next((e for e in catalog.scanned if e.kind == Record.INDEX), None):
            with suppress(DamagedError):
                commit = build_commit(_commit_for(index, catalog, workers))
                parity.write_at(
                    file, index.end, record_header(Record.COMMIT, index.end, commit) + commit
                )
                catalog, means = Catalog(file), "its index"
        os.fsync(file.fd)
    if catalog.indexed_end > before:
        reporter.problem(
            f"{catalog.name}: the end of its last generation was cut off or damaged, "
            f"and has been restored from {means}"
        )
    return catalog


def _commit_for(index: Entry, catalog: Catalog, workers: Workers) -> Commit:
    """The commit that followed this index, or would have."""
    file, earlier = catalog.file, _indexed(catalog)
    start, listed = parse_index(file.read(index), index.offset)
    entries = [entry for entry in earlier if entry.offset < start] + listed
    own = entries[len(earlier) :]
    ends = {FILE_HEADER_SIZE, *(entry.end for entry in earlier if entry.kind == Record.COMMIT)}
    follows = start in ends and entries[: len(earlier)] == earlier
    require(follows and all(e.kind != Record.COMMIT for e in own), "it is of a later generation")
    old, new = Catalog(file, entries=earlier), Catalog(file, entries=entries)
    gone = [member for path, member in old.members.items() if new.members.get(path) != member]
    come = [member for path, member in new.members.items() if old.members.get(path) != member]
    require(not old.damage and not new.damage, "its names are damaged")
    last = parse_commit(file.read(earlier[-1])) if earlier else Commit(0, 0, b"")
    contents = Contents(new, workers)
    less, is_exact = sum_of_terms(gone, contents)
    base = int.from_bytes(last.digest, "little") - less if is_exact else 0
    digest = base + sum_of_terms(come if is_exact else new.members.values(), contents)[0]
    return Commit(last.generation + 1, index.offset, digest_bytes(digest))


def _set_aside(catalog: Catalog, reporter: Reporter) -> None:
    """The archive is cut only once the copy is safe from a crash."""
    file, start = catalog.file, catalog.indexed_end
    named = [m for layer in Catalog(file, entries=catalog.scanned).layers() for m in layer]
    paths = dict.fromkeys(m.path for m in named if m.kind != Kind.FOLDER)
    name, size = _free_name(file, f"{sidecars.TAIL}{start}"), file.size - start
    with new_archive(name, False, reporter, like=file) as sink:
        sink.copy(file, start)
        sink.sync()
    archive = FileSink(file.fd, file.name)
    archive.cut_to(start)
    archive.sync()
    file.size = start
    reporter.problem(
        f"{catalog.name}: {TORN}, and it cannot be completed. Its {size:,} bytes"
        f"{f', which name {listing(paths)},' if paths else ''} are set aside in {shown(name)}. "
        f"To save the files in it, join the archive's first {start:,} bytes and that file, "
        "and give the result to `dsarc repair`."
    )


def _free_name(file: ArchiveFile, ending: str) -> str:
    endings = (f"{ending}.{number}" if number > 1 else ending for number in count(1))
    if is_remote(file.name):
        from dsarc.archive.storage.remote.upload import is_taken

        return next(url for own in endings if not is_taken(url := file.name + own))
    names = (sidecars.beside(file.name, own) for own in endings)
    return next(name for name in names if not os.path.lexists(name))
