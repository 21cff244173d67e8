"""Which members a path, a folder or a glob names."""

import fnmatch
import os
import re
from collections.abc import Collection, Mapping, Sequence
from functools import cache

from dsarc.archive.reading import lookup
from dsarc.archive.reading.catalog import Catalog
from dsarc.errors import DsarcError, shown, unescaped
from dsarc.fs.paths import WILDCARD, ancestors, folders_of, tidy, tree_order
from dsarc.members import Kind, Member


class Selector:
    """Matches paths one at a time, and remembers which patterns have matched."""

    def __init__(self, patterns: Sequence[str], known: Collection[bytes] = ()) -> None:
        """A pattern is a glob only if it is no `known` path, and no folder above one."""
        self._patterns: dict[bytes, str] = {}
        self._globs: dict[bytes, re.Pattern[str]] = {}
        self._matched: set[bytes] = set()
        self.ambiguous: list[str] = []
        """Those that are one member's name, and another's as `ls` shows it."""
        folders = cache(lambda: folders_of(known))
        for pattern in patterns:
            forms = spellings(pattern)
            is_plain = len(forms) == 1 and not WILDCARD.search(forms[0])
            stored = forms if is_plain else [f for f in forms if f in known or f in folders()]
            self._patterns[(stored or forms)[0]] = pattern
            self.ambiguous += [pattern] if stored[1:] else []
            if not stored and WILDCARD.search(forms[0]):
                self._globs[forms[0]] = re.compile(fnmatch.translate(os.fsdecode(forms[0])))

    @property
    def has_globs(self) -> bool:
        return bool(self._globs)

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


def spellings(name: str | bytes | os.PathLike[str]) -> list[bytes]:
    """The stored paths that a name can mean: itself, and then the one that `ls` shows so."""
    given = tidy(os.fsencode(name))
    return [*dict.fromkeys([given, unescaped(given)])]


def choose(catalog: Catalog, patterns: Sequence[str]) -> list[Member]:
    """The members that any pattern names, or all if there are no patterns, in path order."""
    members = candidates(catalog, patterns)
    return chosen_by(Selector(patterns, members), members, catalog)


def with_folders(catalog: Catalog, patterns: Sequence[str]) -> list[Member]:
    """The same, and the folders that lead to them."""
    members = candidates(catalog, patterns, folders=True)
    chosen = chosen_by(Selector(patterns, members), members, catalog)
    if len(chosen) == len(members):
        return chosen
    paths = {member.path for member in chosen}
    paths.update(p for p in folders_of(paths) if p in members and members[p].kind == Kind.FOLDER)
    return [members[path] for path in sorted(paths, key=tree_order)]


def candidates(
    catalog: Catalog, patterns: Sequence[str], folders: bool = False
) -> dict[bytes, Member]:
    """At least the members that the patterns name, and if asked the folders that lead to them."""
    spans = []
    for pattern in patterns:
        spans.append(lookup.exactly(os.fsencode(pattern)))
        for form in spellings(pattern):
            start, *wild = WILDCARD.split(form, 1)
            if not start:
                return catalog.members
            spans.append(lookup.starting(start if wild else start + b"/"))
            spans += map(lookup.exactly, (start, *(ancestors(start) if folders else ())))
    return catalog.within(spans) if spans and not catalog.damage else catalog.members


def chosen_by(
    selector: Selector, members: Mapping[bytes, Member], catalog: Catalog
) -> list[Member]:
    chosen = sorted(filter(selector.matches, members), key=tree_order)
    if not catalog.damage:  # in a damaged archive, the damage is the likelier cause
        selector.require_all_matched(catalog.name)
    return [members[path] for path in chosen]
