"""An archive's members as a tree of folders."""

from collections.abc import Mapping

from dsarc.fs.paths import ancestors, is_safe
from dsarc.members import Kind, Member

ROOT = b""

_MOST_LINKS = 40


class Tree:
    def __init__(self, members: Mapping[bytes, Member]) -> None:
        """It leaves out paths that would lead outside, or through what is not a folder."""
        self.members = {ROOT: _implied(ROOT)}
        """By path, with the folders that are only implied."""
        self.children: dict[bytes, list[Member]] = {ROOT: []}
        for path in filter(is_safe, sorted(members)):
            self._add(members[path])

    def follow(self, path: bytes) -> Member | None:
        """What a path leads to, through symbolic links that stay inside the archive."""
        here, parts, links = self.members[ROOT], path.split(b"/")[::-1], 0
        while parts:
            part = parts.pop()
            if here.kind != Kind.FOLDER or (part == b".." and here.path == ROOT):
                return None
            if part == b"..":
                here = self.members[_parent(here.path)]
            elif part not in (b"", b"."):
                found = self.members.get(here.path + b"/" + part if here.path else part)
                if not found:
                    return None
                if found.kind != Kind.SYMLINK:
                    here = found
                elif found.target.startswith(b"/") or (links := links + 1) > _MOST_LINKS:
                    return None
                else:
                    parts += found.target.split(b"/")[::-1]
        return here

    def leads_back(self, path: bytes) -> bool:
        """Whether a path leads to a folder that it has passed through, or to one above that."""
        if not (end := self.follow(path)):
            return False
        passed = filter(None, map(self.follow, ancestors(path)))
        return end.path == ROOT or any(end.path in (m.path, *ancestors(m.path)) for m in passed)

    def _add(self, member: Member) -> None:
        missing = []
        for folder in ancestors(member.path):
            if folder in self.children:
                break
            if folder in self.members:
                return
            missing.append(_implied(folder))
        for new in (*reversed(missing), member):
            self.members[new.path] = new
            self.children[_parent(new.path)].append(new)
            if new.kind == Kind.FOLDER:
                self.children[new.path] = []


def _parent(path: bytes) -> bytes:
    return path.rpartition(b"/")[0]


def _implied(path: bytes) -> Member:
    return Member(path, Kind.FOLDER, 0o777)
