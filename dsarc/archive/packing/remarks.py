"""Tells the user where the names and links that are stored may not be what was meant."""

import os
from collections.abc import Collection, Mapping, Sequence

from dsarc.archive.options import Reporter
from dsarc.archive.outcome import counted
from dsarc.errors import shown
from dsarc.fs.paths import ancestors, folders_of
from dsarc.fs.scan import Root
from dsarc.fs.source import Source
from dsarc.members import Kind, Member


def note_outward_links(
    sources: Sequence[Source], stored: Mapping[bytes, Member], reporter: Reporter
) -> None:
    """Those that the archive already has were counted when they were stored."""
    links = [
        member
        for member in (source.member for source in sources)
        if member.kind == Kind.SYMLINK
        and (member.path not in stored or stored[member.path].target != member.target)
    ]
    if not links:
        return
    kinds = {path: member.kind for path, member in stored.items()}
    kinds |= {source.member.path: source.member.kind for source in sources}
    kinds = dict.fromkeys(folders_of(kinds), Kind.FOLDER) | kinds
    if outward := [link for link in links if not _stays_inside(link, kinds)]:
        reporter.note(
            f"{counted(len(outward), 'symbolic link')} "
            f"{'lead' if outward[1:] else 'leads'} out of the archive, such as "
            f"{shown(outward[0].path)} -> {shown(outward[0].target)}. "
            "--dereference stores what links point at."
        )


def warn_of_second_trees(
    roots: Sequence[Root], stored: Collection[bytes], reporter: Reporter
) -> None:
    """A PATH is stored from its last component, even if the archive has a folder above it."""
    folders = folders_of(stored) if roots else set()
    by_name: dict[bytes, list[bytes]] = {}
    for folder in sorted(folders):
        by_name.setdefault(os.path.basename(folder), []).append(folder)

    def has(path: bytes) -> bool:
        return path in stored or path in folders

    found: dict[bytes, list[Root]] = {}
    for root in roots:
        whole = os.path.abspath(root.location)
        homes = [*filter(None, (_home(own, folders) for own in (whole, os.path.realpath(whole))))]
        alike = by_name.get(os.path.basename(os.path.dirname(whole)), [])
        likely = [home for home in homes + alike if has(home + b"/" + root.path)]
        if likely := likely or ([] if has(root.path) else homes):
            found.setdefault(likely[0], []).append(root)
    for home, (root, *others) in found.items():
        more = f" (and {counted(len(others), 'other path')} likewise)" if others else ""
        reporter.problem(
            f"{shown(root.location)} is stored as {shown(root.path)}{more}, but the archive seems "
            f"to have its place as {shown(home + b'/' + root.path)}. "
            f"--into {shown(home)} stores it there."
        )


def _stays_inside(link: Member, kinds: Mapping[bytes, Kind]) -> bool:
    """A path through another link counts as inside, since that link is judged by itself."""
    path = os.path.normpath(os.path.join(os.path.dirname(link.path), link.target))
    if path.startswith(b"/") or path.split(b"/")[0] == b"..":
        return False
    return path in kinds or any(kinds.get(folder) == Kind.SYMLINK for folder in ancestors(path))


def _home(location: bytes, folders: Collection[bytes]) -> bytes:
    """The stored name of the folder that holds this, if a folder above it is at the top."""
    parts = os.path.dirname(location).split(b"/")[1:]
    names = [b"/".join(parts[at:]) for at, top in enumerate(parts) if top in folders]
    return next((name for name in names if name in folders), names[-1] if names else b"")
