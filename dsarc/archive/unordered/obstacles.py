"""What forbids moving a group: any other file that may depend on the order of its rows."""

import os
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterator, Sequence

from dsarc.archive.unordered import names
from dsarc.archive.unordered.claims import Scope
from dsarc.archive.unordered.files import ArrayFile, File, FixedFile, Movable, TextFile
from dsarc.archive.unordered.groups import Groups, has_header, is_explained, other_readings
from dsarc.errors import shown
from dsarc.fs.paths import ancestors

_NARROW = 3


def find_obstacles(files: Sequence[File], groups: Groups, skipped: int) -> dict[int, str]:
    """The reasons, by the number of rows. `skipped` files could not even be listed."""
    if skipped:
        return dict.fromkeys(groups, "a file that was left out may hold its labels")
    return (
        _labelled_files(files, groups)
        | _shared_labels(groups)
        | _claimed(files, groups)
        | _near_misses(groups)
    )


def _near_misses(groups: Groups) -> dict[int, str]:
    """Files that would match if one were read another way stay as they are, on both sides."""
    found = {}
    headless = {n: [f for f in own if not has_header(f)] for n, own in groups.items()}
    for file in (f for own in groups.values() for f in own if isinstance(f, TextFile)):
        for near in other_readings(file):
            if others := (headless if has_header(file) else groups).get(near):
                both = f"{shown(file.source.location)} and {shown(others[0].source.location)}"
                found[file.count] = found[near] = (
                    f"{both} may go row for row, but have not the same number of rows"
                )
    return found


def _claimed(files: Sequence[File], groups: Groups) -> dict[int, str]:
    """Each group gets the first claim that holds for it, and is then not looked at again."""
    explained = {count for count, own in groups.items() if is_explained(own)}
    unclaimed = {
        scope: [n for n, own in groups.items() if scope != Scope.ARRAYS or _has_array(own)]
        for scope in Scope
    }
    fixed = (file for file in files if isinstance(file, FixedFile))
    found: dict[Scope, dict[int, str]] = {scope: {} for scope in Scope}
    for file in (*fixed, *(file for own in groups.values() for file in own)):
        own = None if isinstance(file, FixedFile) else file.count
        for claim in file.claims:
            if claim.only_alone and own in explained:
                continue
            has_partners = own is not None and len(groups[own]) > 1
            spared = None if claim.binds_partners and has_partners else own
            for count in _take(unclaimed[claim.scope], claim.counts, spared):
                found[claim.scope][count] = f"{shown(file.source.location)} {claim.reason}"
    return found[Scope.ARRAYS] | found[Scope.ANY_LINK] | found[Scope.ROWS]


def _take(counts: list[int], wanted: range, spared: int | None) -> list[int]:
    """Removes them from a sorted list."""
    place = slice(bisect_left(counts, wanted.start), bisect_left(counts, wanted.stop))
    taken = counts[place]
    counts[place] = [count for count in taken if count == spared]
    return [count for count in taken if count != spared]


def _shared_labels(groups: Groups) -> dict[int, str]:
    """One file may label several arrays in turn, or have several rows for each of theirs."""
    counts = {count: None for count, own in groups.items() if _has_array(own)}
    arrays = [file for count in counts for file in groups[count] if isinstance(file, ArrayFile)]
    total = sum(file.count for file in arrays if file.role.has_features)
    shapes = defaultdict(set)
    for file in arrays:
        shapes[file.array.dimensions[1:]].add(file.count)
    found = {}
    for size, own in groups.items():
        first = own[0]
        is_like_others = isinstance(first, ArrayFile) and (
            first.layout or len(shapes[first.array.dimensions[1:]]) > 1
        )
        if is_like_others or is_explained(own):
            continue
        may_repeat = _is_narrow(first)
        for count in counts:
            is_sum = size == total or size - count in counts
            if 0 < count < size and (is_sum or (may_repeat and not size % count)):
                name = shown(first.source.location)
                found[count] = f"{name} may hold its labels among others, which cannot be moved"
    return found


def _labelled_files(files: Sequence[File], groups: Groups) -> dict[int, str]:
    """Rows may label as many files, in the order of their names, unless the rows name them."""
    sets: dict[tuple[bytes, bytes | None], list[bytes]] = defaultdict(list)
    for file in files:
        path = file.source.member.path
        for folder in b"", *ancestors(path):
            sets[folder, names.file_type(path)].append(path)
            if isinstance(file, FixedFile):
                sets[folder, None].append(path)
    found = {}
    keys = {count: {*_keys(own)} for count, own in groups.items()}
    for paths in sets.values():
        if len(paths) in groups and keys[len(paths)].isdisjoint(_spellings(paths)):
            found[len(paths)] = (
                f"its rows may label the {len(paths):,} files like {shown(paths[0])} in their order"
            )
    return found


def _keys(group: Sequence[Movable]) -> Iterator[bytes]:
    return (key for file in group if isinstance(file, TextFile) for key in file.keys)


def _spellings(paths: Sequence[bytes]) -> Iterator[bytes]:
    return (name for path in paths for name in (os.path.basename(path), names.stem(path)))


def _is_narrow(file: Movable) -> bool:
    return isinstance(file, ArrayFile) or not file.dialect or file.dialect.fields <= _NARROW


def _has_array(group: Sequence[Movable]) -> bool:
    return any(isinstance(file, ArrayFile) for file in group)
