"""Which members a path, a folder or a glob names."""

import os
import re
from collections.abc import Mapping, Sequence

from dsarc.archive.reading import lookup
from dsarc.archive.reading.catalog import Catalog
from dsarc.errors import DsarcError, shown
from dsarc.fs.paths import ancestors, glob_pattern, tidy, tree_order
from dsarc.members import Kind, Member

_WILD = re.compile(rb"[*?[]")


class Selector:
    """Matches paths one at a time, and remembers which patterns have matched."""

    def __init__(
        self, patterns: Sequence[str], known: Mapping[bytes, object] | None = None
    ) -> None:
        """A pattern that is the path of a `known` member is never read as a glob."""
        self._patterns = {tidy(os.fsencode(pattern)): pattern for pattern in patterns}
        self._globs = {
            pattern: glob_pattern([pattern])
            for pattern in self._patterns
            if _WILD.search(pattern) and pattern not in (known or ())
        }
        self._matched: set[bytes] = set()

    def matches(self, path: bytes) -> bool:
        """Whether a pattern names the path, or a folder that holds it."""
        if not self._patterns:
            return True
        names = [path, *ancestors(path), b""]
        hits = [name for name in names if name in self._patterns]
        for pattern, glob in self._globs.items():
            if any(glob.match(os.fsdecode(name)) for name in names[:-1]):
                hits.append(pattern)
        self._matched.update(hits)
        return bool(hits)

    def require_all_matched(self, archive: str) -> None:
        if missed := [
            shown(text) for key, text in self._patterns.items() if key not in self._matched
        ]:
            raise DsarcError(f"{archive} has no member {', '.join(missed)}. `dsarc ls` lists them.")


def choose(catalog: Catalog, patterns: Sequence[str]) -> list[Member]:
    """The members that any pattern names, or all if there are no patterns, in path order."""
    return choose_among(candidates(catalog, patterns), catalog, patterns)


def with_folders(catalog: Catalog, patterns: Sequence[str]) -> list[Member]:
    """The same, and the folders that lead to them."""
    members = candidates(catalog, patterns, folders=True)
    chosen = choose_among(members, catalog, patterns)
    if len(chosen) == len(members):
        return chosen
    paths = {member.path for member in chosen}
    for parent in {path.rpartition(b"/")[0] for path in paths}:
        above = (parent, *ancestors(parent))
        paths.update(p for p in above if p in members and members[p].kind == Kind.FOLDER)
    return [members[path] for path in sorted(paths, key=tree_order)]


def candidates(
    catalog: Catalog, patterns: Sequence[str], folders: bool = False
) -> dict[bytes, Member]:
    """At least the members that the patterns name, and if asked the folders that lead to them."""
    spans = []
    for given in map(os.fsencode, patterns):
        start, *wild = _WILD.split(tidy(given), 1)
        if not start:
            return catalog.members
        spans.append(lookup.starting(start if wild else start + b"/"))
        spans += map(lookup.exactly, (given, start, *(ancestors(start) if folders else ())))
    return catalog.within(spans) if spans else catalog.members


def choose_among(
    members: Mapping[bytes, Member], catalog: Catalog, patterns: Sequence[str]
) -> list[Member]:
    selector = Selector(patterns, members)
    chosen = sorted(filter(selector.matches, members), key=tree_order)
    if not catalog.damage:  # in a damaged archive, the damage is the likelier cause
        selector.require_all_matched(catalog.name)
    return [members[path] for path in chosen]
