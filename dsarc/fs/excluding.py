"""Which files the globs of `--exclude` leave out."""

import fnmatch
import glob
import os
import re
from collections.abc import Iterable, Sequence
from functools import lru_cache

from dsarc.fs.paths import WILDCARD, ancestors, tidy

_ANY_FOLDER = "(?s:.*/)?"


class Excluder:
    """A glob matches a stored path, whole or from any folder on.

    One that begins with `/` matches, as in GNU tar, a file's whole absolute path.
    """

    def __init__(self, globs: Iterable[bytes] = ()) -> None:
        self.unmatched = {own: re.compile(_expression(own)) for own in globs}
        """The globs that have left out nothing so far."""
        self._relative = _any_of(p for own, p in self.unmatched.items() if own[:1] != b"/")
        self._absolute = _any_of(p for own, p in self.unmatched.items() if own[:1] == b"/")
        self._real_path = lru_cache(256)(os.path.realpath)

    def excludes(self, path: bytes, location: bytes | None, by_folder: bool = False) -> bool:
        """An entry of a tar stream has no `location`. `by_folder` tries the folders above too."""
        found = False
        if self._relative:
            found |= self._matches(self._relative, [path], by_folder, absolute=False)
        if self._absolute:
            names = [b"/" + path] if location is None else self._absolute_paths(location)
            found |= self._matches(self._absolute, names, by_folder, absolute=True)
        return found

    def _absolute_paths(self, location: bytes) -> list[bytes]:
        folder, name = os.path.split(whole := os.path.abspath(location))
        return [whole, os.path.join(self._real_path(folder), name)]

    def _matches(
        self, pattern: re.Pattern[str], names: Sequence[bytes], by_folder: bool, absolute: bool
    ) -> bool:
        above = [folder for name in names for folder in ancestors(name)] if by_folder else ()
        hits = [text for text in map(os.fsdecode, (*names, *above)) if pattern.match(text)]
        for own, single in [*self.unmatched.items()] if hits else ():
            if own.startswith(b"/") == absolute and any(map(single.match, hits)):
                del self.unmatched[own]
        return bool(hits)


def _expression(pattern: bytes) -> str:
    if not pattern.startswith(b"/"):
        return _ANY_FOLDER + fnmatch.translate(os.fsdecode(tidy(pattern)))
    # A shell's $PWD may lead through links, and a folder's name may hold brackets.
    whole = os.path.normpath(b"/" + tidy(pattern))
    folder = os.path.dirname(WILDCARD.split(whole, 1)[0])
    rest = whole.removeprefix(folder).lstrip(b"/")
    forms = whole, glob.escape(whole), os.path.join(glob.escape(os.path.realpath(folder)), rest)
    return "|".join(fnmatch.translate(os.fsdecode(form)) for form in dict.fromkeys(forms))


def _any_of(patterns: Iterable[re.Pattern[str]]) -> re.Pattern[str] | None:
    """With what the relative globs share in front, so that it is tried only once."""
    texts = [pattern.pattern for pattern in patterns]
    prefix = _ANY_FOLDER if texts and texts[0].startswith(_ANY_FOLDER) else ""
    choices = "|".join(text.removeprefix(prefix) for text in texts)
    return re.compile(f"{prefix}(?:{choices})") if texts else None
