"""Warns when an append puts files together that may go row for row, but not in the same order."""

import os
import tempfile
from bisect import bisect_left
from collections.abc import Collection, Iterator, Sequence
from itertools import islice

from dsarc.archive.options import Reporter
from dsarc.archive.outcome import counted
from dsarc.archive.reading.catalog import Catalog
from dsarc.archive.unordered import names
from dsarc.archive.unordered.claims import Scope
from dsarc.archive.unordered.examining import examine, examine_all
from dsarc.archive.unordered.files import File, FixedFile, Movable, TextFile
from dsarc.archive.unordered.groups import find_groups, has_header, is_explained, other_readings
from dsarc.archive.unordered.outlines import Outline, matching, outline
from dsarc.archive.unordered.stored import read_stored
from dsarc.archive.workers import Workers
from dsarc.errors import shown
from dsarc.fs.paths import ancestors
from dsarc.fs.source import Source, SourceReader
from dsarc.members import Kind, Member

_MOST_WARNINGS = 8
_PICTURE_TYPES = frozenset([b".jpg", b".jpeg", b".png"])
_ROW_TYPES = names.LABEL_TYPES | {b".npy"}
_ADVICE = "Append them in one command, from the originals, so that they line up."


def check_labels(
    sources: Sequence[Source],
    changed: Sequence[Source],
    catalog: Catalog,
    workers: Workers,
    reporter: Reporter,
) -> None:
    """`sources` is all that the append was given, and `changed` those that it will store."""
    stored = catalog.members
    if not any(m.permuted for m in stored.values()) and not any(s.member.permuted for s in sources):
        _check_unmarked(sources, changed, catalog, reporter)
        return
    renewed = {source.member.path for source in changed}
    given = {source.member.path: source.member for source in sources}
    new = [s for s in changed if _may_have_rows(s.member) and not _is_stored(s, catalog)]
    moves_now = any(source.member.permuted for source in new)
    left = [
        member
        for path, member in stored.items()
        if path not in renewed
        and (path not in given or given[path].permuted != member.permuted)
        and _may_have_rows(member)
        and (member.permuted or moves_now)
    ]
    if not new or not left:
        return
    paths = stored.keys() | given
    ours, our_outlines = _first_look(new, paths)
    if not ours and not our_outlines:
        return
    folders = {folder for source in new for folder in ancestors(source.member.path)}
    left.sort(key=lambda member: _distance(member, folders))
    links = [Source(member=m, location=m.path) for m in left if not m.has_content]
    with tempfile.TemporaryFile() as spool:
        found = read_stored([m for m in left if m.has_content], catalog, workers, spool)
        theirs, their_outlines = _first_look([*found.texts, *links], paths)
        theirs += found.examined
        first = (ours or our_outlines)[0].source
        ours += map(examine, matching(our_outlines, _reach(theirs, their_outlines)))
        theirs += map(examine, matching(their_outlines, _reach(ours, [])))
    _warn(_mismatches(ours, theirs), reporter)
    if unread := found.unread:
        reporter.problem(
            f"{shown(first.location)} was not compared with {shown(unread[0].path)} and "
            f"{counted(len(unread) - 1, 'other file')} in the archive, which would take long. If "
            f"they go row for row, --unordered has left them in different orders. {_ADVICE}"
        )


def _first_look(
    sources: Sequence[Source], paths: Collection[bytes]
) -> tuple[list[File], list[Outline]]:
    """Outlines the tables, and examines the other files."""
    outlines = [*map(outline, sources)]
    others = [source for source, own in zip(sources, outlines, strict=True) if not own]
    return [*filter(_may_match, examine_all(others, paths))], [*filter(None, outlines)]


def _reach(files: Sequence[File], outlines: Sequence[Outline]) -> Iterator[range]:
    """How many rows a file may have if it labels one of these, or is labelled by one."""
    for file in files:
        yield from _labelled_by(file, is_alone=True)
    for own in outlines:
        yield from own.counts


def _may_have_rows(member: Member) -> bool:
    is_picture = names.file_type(member.path) in _PICTURE_TYPES and not member.permuted
    return member.kind == Kind.SYMLINK or (
        member.has_content and member.size > 0 and not is_picture
    )


def _may_match(file: File) -> bool:
    return not isinstance(file, FixedFile) or any(c.scope == Scope.ROWS for c in file.claims)


def _distance(member: Member, folders: set[bytes]) -> tuple[int, int]:
    """Partners are most likely near the new files, and small ones cost least to read."""
    return sum(folder not in folders for folder in ancestors(member.path)), member.size


def _is_stored(source: Source, catalog: Catalog) -> bool:
    """Whether the archive has these very bytes under this name, so that no order changes."""
    known = catalog.members.get(source.member.path)
    if known and source.member.kind == Kind.SYMLINK:
        return (known.kind, known.target) == (Kind.SYMLINK, source.member.target)
    if not known or known.size != source.member.size or not known.fingerprint:
        return False
    try:
        with SourceReader(source) as reader:
            return reader.hash().startswith(known.fingerprint)
    except OSError:
        return False


def _mismatches(ours: Sequence[File], theirs: Sequence[File]) -> Iterator[str]:
    """A message for each file that may label a permuted one on the other side."""
    groups = find_groups([*ours, *theirs])
    explained = {count for count, own in groups.items() if is_explained(own)}
    told = set[frozenset[bytes]]()
    for one, other in (ours, theirs), (theirs, ours):
        permuted = _Permuted(other)
        for file in one:
            is_alone = isinstance(file, FixedFile) or file.count not in explained
            if partner := permuted.partner_of(file, is_alone):
                pair = frozenset(each.source.member.path for each in (file, partner))
                if pair not in told:
                    told.add(pair)
                    yield _message(*((file, partner) if one is ours else (partner, file)))


def _message(new: File, old: File) -> str:
    states = [
        f"in {which} order from --unordered" if file.source.member.permuted else "in its own order"
        for file, which in ((new, "a new"), (old, "an earlier"))
    ]
    return (
        f"{shown(new.source.location)} and {shown(old.source.location)} may go row for row, but "
        f"will not line up: the first is stored {states[0]}, and the archive has the second "
        f"{states[1]}. {_ADVICE}"
    )


class _Permuted:
    """The permuted files of one side, by their number of rows."""

    def __init__(self, files: Sequence[File]) -> None:
        permuted = [file for file in files if file.source.member.permuted]
        self._uncounted = next((file for file in permuted if isinstance(file, FixedFile)), None)
        self._by_count: dict[int, Movable] = {}
        for file in permuted:
            if not isinstance(file, FixedFile):
                self._by_count |= dict.fromkeys(_counts(file), file)
        self._counts = sorted(self._by_count)

    def partner_of(self, file: File, is_alone: bool) -> File | None:
        for counts in _labelled_by(file, is_alone):
            at = bisect_left(self._counts, counts.start)
            if at < len(self._counts) and self._counts[at] < counts.stop:
                return self._by_count[self._counts[at]]
        return self._uncounted if _may_match(file) else None


def _labelled_by(file: File, is_alone: bool) -> Iterator[range]:
    if not isinstance(file, FixedFile):
        yield from (range(count, count + 1) for count in _counts(file))
    if isinstance(file, TextFile) and not has_header(file):
        yield from (range(count, count + 1) for count in sorted(other_readings(file)))
    for claim in file.claims:
        if claim.scope == Scope.ROWS and (is_alone or not claim.only_alone):
            yield claim.counts


def _counts(file: Movable) -> list[int]:
    if isinstance(file, TextFile) and file.other_count:
        return [file.count, file.other_count]
    return [file.count]


def _warn(messages: Iterator[str], reporter: Reporter) -> None:
    for message in islice(messages, _MOST_WARNINGS):
        reporter.problem(message)
    if more := sum(1 for _ in messages):
        reporter.problem(f"The same holds for at least {counted(more, 'more pair')} of files.")


def _check_unmarked(
    sources: Sequence[Source], changed: Sequence[Source], catalog: Catalog, reporter: Reporter
) -> None:
    """Older versions did not mark permuted files. They show by having only other bytes."""
    suspects = [
        source
        for source in changed
        if (known := catalog.members.get(source.member.path))
        and known.mtime_ns is not None
        and (known.size, known.mtime_ns) == (source.member.size, source.member.mtime_ns)
        and _is_named_for_rows(known)
    ]
    if not suspects:
        return
    given = {source.member.path for source in sources}
    beside = {
        os.path.dirname(path): path
        for path, member in catalog.members.items()
        if path not in given and _is_named_for_rows(member)
    }
    messages = (
        f"{shown(source.location)} has the size and time of its stored copy, but other bytes. If "
        f"that copy is from --unordered, the file no longer lines up with {shown(other)}. {_ADVICE}"
        for source in suspects
        if (other := beside.get(os.path.dirname(source.member.path)))
        and not _is_stored(source, catalog)
    )
    _warn(messages, reporter)


def _is_named_for_rows(member: Member) -> bool:
    is_named = names.file_type(member.path) in _ROW_TYPES or member.path.endswith(b"-ubyte")
    return is_named and member.size > 0 and not names.is_document(member.path)
