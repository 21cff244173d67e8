"""`verify`: whether every byte of an archive is as it was written."""

from blake3 import blake3

from dsarc.archive.catalog import Catalog
from dsarc.archive.contents import Contents
from dsarc.archive.options import Reporter
from dsarc.archive.outcome import Tally
from dsarc.archive.unpack import conclude, reported
from dsarc.archive.workers import Workers
from dsarc.errors import DamagedError
from dsarc.format.names import DIGEST_MODULUS, digest_term


def verify(catalog: Catalog, quick: bool, workers: Workers, reporter: Reporter) -> Tally:
    tally, contents = Tally(reporter, "verified"), Contents(catalog, workers)
    (_check_records if quick else _decode_all)(catalog, contents, tally)
    if not quick:  # blocks that only earlier generations use
        unread = [
            n for n, block in enumerate(catalog.blocks) if block.offset not in catalog.checked
        ]
        for _ in workers.map(contents.decode, unread):
            pass
    if catalog.end < catalog.file.size:
        catalog.damage["it is cut short, or an append to it did not finish"] = None
    conclude(catalog, tally, whole=True)
    return tally


def _check_records(catalog: Catalog, contents: Contents, tally: Tally) -> None:
    members, damaged = catalog.members.values(), {entry.offset for entry in catalog.check_unread()}
    for member in members:
        numbers = contents.blocks_of(member)
        if numbers is None or any(catalog.blocks[n].offset in damaged for n in numbers):
            tally.miss(member, DamagedError("a block of it is damaged"))
        else:
            tally.done(member)


def _decode_all(catalog: Catalog, contents: Contents, tally: Tally) -> None:
    members, digest = [*catalog.members.values()], 0
    tally.reporter.begin(sum(member.size for member in members))
    for member, chunks in contents.as_stored(members):
        hasher = blake3()
        try:
            for chunk in reported(chunks, tally.reporter):
                hasher.update(chunk)
        except DamagedError as error:
            tally.miss(member, error)
        else:
            tally.done(member)
            digest += digest_term(member, hasher.digest())
    stated = catalog.commit and int.from_bytes(catalog.commit.digest, "little")
    if not catalog.damage and digest % DIGEST_MODULUS != stated:
        catalog.damage["its files do not match its content digest"] = None
