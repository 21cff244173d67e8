"""Reads on into a torn tail, for the commands that give back all that they can."""

from dsarc.archive.options import Reporter
from dsarc.archive.outcome import listing
from dsarc.archive.reading.catalog import TORN, Catalog
from dsarc.archive.reading.contents import Contents
from dsarc.archive.workers import Workers


def with_tail(catalog: Catalog, reporter: Reporter) -> Catalog:
    """The members as the tail has them. A file whose new bytes are lost keeps its old ones."""
    if not catalog.has_torn_tail:
        return catalog
    tail = [entry for entry in catalog.scanned if entry.offset >= catalog.end]
    later = Catalog(catalog.file, entries=catalog.entries + tail)
    whole = f" (--generation {catalog.commit.generation} is whole)" if catalog.commit else ""
    later.damage |= catalog.damage | {TORN + whole: None}
    contents = Contents(later, Workers(1))
    outdated = {
        path: catalog.members[path]
        for path, member in later.members.items()
        if contents.blocks_of(member) is None and path in catalog.members
    }
    if outdated:
        later.members |= outdated
        reporter.problem(
            f"{catalog.name}: the last version of {listing(outdated)} is lost, "
            "so the one before stands in for it"
        )
    return later
