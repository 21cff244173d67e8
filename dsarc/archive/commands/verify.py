"""`verify`: whether every byte of an archive is as it was written."""

from dsarc.archive.options import Reporter
from dsarc.archive.outcome import Tally
from dsarc.archive.reading.catalog import Catalog
from dsarc.archive.reading.contents import Contents
from dsarc.archive.workers import Workers
from dsarc.errors import DamagedError, shown
from dsarc.format.names import digest_bytes, digest_term
from dsarc.fs.restorable import unrestorable


def verify(
    catalog: Catalog,
    quick: bool,
    workers: Workers,
    reporter: Reporter,
    hashes: dict[bytes, bytes] | None = None,
) -> Tally:
    """`hashes` is filled with each file's hash, by path. What passes, `unpack` can restore."""
    tally = check(catalog, quick, workers, reporter, hashes)
    for member, reason in unrestorable(catalog.members.values()):
        tally.failed += 1
        reporter.problem(f"{shown(member.path)}: cannot be unpacked: {reason}")
    tally.conclude(catalog.name, catalog.damage)
    return tally


def check(
    catalog: Catalog,
    quick: bool,
    workers: Workers,
    reporter: Reporter,
    hashes: dict[bytes, bytes] | None = None,
) -> Tally:
    """Enters all the damage that it finds in the catalog."""
    tally, contents = Tally(reporter, "verified"), Contents(catalog, workers, reporter)
    if workers.cluster and not quick:
        from dsarc.archive.cluster.contents import ClusterContents

        contents = ClusterContents(catalog, workers, reporter)
    if quick:
        _check_records(catalog, contents, tally)
    else:
        _decode_all(catalog, contents, tally, {} if hashes is None else hashes)
    if not quick:  # blocks that only earlier generations use
        unread = [
            n for n, block in enumerate(catalog.blocks) if block.offset not in catalog.checked
        ]
        contents.check(unread)
    catalog.count_tail_as_damage()
    catalog.check_unread()
    return tally


def _check_records(catalog: Catalog, contents: Contents, tally: Tally) -> None:
    for member in catalog.members.values():
        if contents.is_sound(member) or contents.salvaged(member):
            tally.done(member)
        else:
            catalog.damage.setdefault("blocks are damaged or missing")
            tally.miss(member, DamagedError("a block of it is damaged"))


def _decode_all(
    catalog: Catalog, contents: Contents, tally: Tally, hashes: dict[bytes, bytes]
) -> None:
    members, digest = [*catalog.members.values()], 0
    tally.reporter.begin(sum(member.size for member in members))
    for member, found in contents.hashes(members):
        tally.reporter.advance(member.size)
        if isinstance(found, DamagedError):
            tally.miss(member, found)
        else:
            tally.done(member)
            hashes[member.path] = found
            digest += digest_term(member, found)
    if not catalog.damage and catalog.commit and digest_bytes(digest) != catalog.commit.digest:
        catalog.damage["its files do not match its content digest"] = None
