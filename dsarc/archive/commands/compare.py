"""`verify --against`: whether an archive holds just what a folder does."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import replace

from dsarc.archive.commands.verify import verify
from dsarc.archive.options import PackOptions, Reporter
from dsarc.archive.outcome import Tally, counted
from dsarc.archive.packing.inputs import scan_rules
from dsarc.archive.reading.catalog import Catalog
from dsarc.archive.workers import Workers
from dsarc.errors import DsarcError, cause, shown
from dsarc.fs import scan
from dsarc.fs.paths import folders_of
from dsarc.fs.source import Source, SourceReader
from dsarc.members import Member

_MOST_CANDIDATES = 16


def verify_against(
    catalog: Catalog, folder: str, options: PackOptions, workers: Workers, reporter: Reporter
) -> Tally:
    """Compares names, kinds, bytes and link targets. Modes, owners and times may differ."""
    if not os.path.isdir(folder):
        raise DsarcError(f"{shown(folder)} is not a folder")
    hashes: dict[bytes, bytes] = {}
    tally = verify(catalog, False, workers, reporter, hashes)
    root, problems = _root(catalog.members, os.fsencode(folder)), list[str]()
    rules = scan_rules(replace(options, metadata=False), catalog.file.name)
    scanned = scan.scan([root], rules, problems.append, reporter.note, unfollowed=reporter.note)
    sources = {source.member.path: source for source in scanned}
    implied = folders_of(catalog.members)

    def difference(source: Source) -> str:
        member = catalog.members.get(source.member.path)
        if member:
            return _difference(source, member, hashes.get(member.path))
        return (
            ""
            if source.member.path in implied and os.path.isdir(source.location)
            else "is not in the archive"
        )

    reporter.begin(sum(source.member.size for source in sources.values()))
    for source, found in zip(
        sources.values(), workers.map(difference, sources.values()), strict=True
    ):
        reporter.advance(source.member.size)
        problems += [f"{shown(source.location)}: {found}"] if found else []
    problems += [
        f"{shown(path)}: is only in the archive" for path in _absent(catalog, root, sources)
    ]
    for problem in problems:
        reporter.problem(problem)
    if problems:
        raise DsarcError(
            f"{catalog.name} and {shown(folder)} differ in "
            f"{counted(len(problems), 'place')} (listed above)."
        )
    return tally


def _root(members: Mapping[bytes, Member], folder: bytes) -> scan.Root:
    """The folder is one that was packed, perhaps renamed since, or else the one that held them."""
    tops = {path.partition(b"/")[0] for path in members}
    name = scan.argument_root(folder).path
    prefixes = [name] if name in tops else [*tops] if len(tops) == 1 else []
    if name not in tops:  # `--into` may have put it deeper
        deeper = (own for own in folders_of(members) if own.endswith(b"/" + name))
        prefixes += sorted(deeper, key=len)[:_MOST_CANDIDATES]

    def matches(prefix: bytes) -> int:
        inside = [
            path[len(prefix) :] for path in members if not prefix or path.startswith(prefix + b"/")
        ]
        return sum(os.path.lexists(folder + b"/" + path) for path in inside[:1000])

    best = max([*prefixes, b""], key=lambda prefix: (matches(prefix), prefix == name))
    return scan.Root(best, folder.rstrip(b"/") + b"/")


def _absent(catalog: Catalog, root: scan.Root, sources: Mapping[bytes, Source]) -> Iterator[bytes]:
    inside = root.path + b"/" if root.path else b""
    return (
        path for path in sorted(catalog.members) if path.startswith(inside) and path not in sources
    )


def _difference(source: Source, member: Member, content_hash: bytes | None) -> str:
    found = source.member
    if not (found.has_content and member.has_content):
        same = (found.kind, found.target, found.device) == (
            member.kind,
            member.target,
            member.device,
        )
        return "" if same else "is another kind of thing, or another link, in the archive"
    if found.size != member.size:
        return f"has {found.size:,} bytes, but {member.size:,} in the archive"
    try:
        with SourceReader(source) as reader:
            same = reader.hash() == content_hash and not reader.has_changed()
        return "" if same else "has other bytes in the archive"
    except OSError as error:
        return cause(error)
