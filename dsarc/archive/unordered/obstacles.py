"""What forbids moving a group: a link, by the order of the rows, between it and any other file.

A link holds both of its ends, whether or not either could have moved. Holding one group therefore
never holds a further one, and a single pass finds them all.
"""

import os
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import chain

from dsarc.archive.unordered import names
from dsarc.archive.unordered.claims import Scope
from dsarc.archive.unordered.files import FEWEST_ROWS, File, FixedFile, RowType, TextFile
from dsarc.archive.unordered.groups import Groups, has_header, is_explained, other_readings
from dsarc.errors import shown
from dsarc.fs.paths import ancestors

_ByCount = dict[int, list[File]]
_Reasons = Iterator[tuple[int, str]]


def find_obstacles(files: Sequence[File], groups: Groups, skipped: int) -> dict[int, str]:
    """The reasons, by the number of rows. `skipped` files could not even be listed."""
    if skipped:
        return dict.fromkeys(groups, "a file that was left out may hold its labels")
    fixed = [file for file in files if isinstance(file, FixedFile)]
    settled = [*fixed, *chain.from_iterable(groups.values())]
    rows, shards, folders = _with_rows(settled), _shards(settled), _folders(files)
    reasons = chain(
        _near_misses(groups),
        _claimed(settled, groups),
        _sharded(shards, rows),
        _without_samples(rows),
        _labelled_files(folders, groups, shards),
        _claiming(groups, rows, folders),
        ((n, "labels may name its classes by their position") for n in groups if n not in rows),
    )
    found: dict[int, str] = {}
    for count, reason in reasons:
        found.setdefault(count, reason)
    return found


def _with_rows(files: Sequence[File]) -> _ByCount:
    """Those that may be samples or their labels, unlike names of classes or a few constants."""
    found: _ByCount = defaultdict(list)
    for file in files:
        is_few = file.count < FEWEST_ROWS and isinstance(file, FixedFile)
        if not is_few or (file.count > 1 and file.role.has_features):
            found[file.count].append(file)
    return {n: own for n, own in sorted(found.items()) if not all(map(_lists_classes, own))}


def _lists_classes(file: File) -> bool:
    is_samples = _has_array([file]) and file.role.has_features
    return names.is_class_list(file.source.member.path) and not is_samples


def _shards(files: Sequence[File]) -> list[list[File]]:
    """Sets of files whose rows are alike, so that they may be the parts of one."""
    alike: dict[RowType, list[File]] = defaultdict(list)
    for file in files:
        if file.row_type:
            alike[file.row_type].append(file)
    return [own for own in alike.values() if len(own) > 1]


def _folders(files: Sequence[File]) -> list[list[File]]:
    """Sets of files in a folder that may each be one sample."""
    sets: dict[tuple[bytes, bytes | None], list[File]] = defaultdict(list)
    for file in files:
        path = file.source.member.path
        for folder in b"", *ancestors(path):
            sets[folder, names.file_type(path)].append(file)
            if isinstance(file, FixedFile):
                sets[folder, None].append(file)
    return [own for own in sets.values() if len(own) >= FEWEST_ROWS]


def _near_misses(groups: Groups) -> _Reasons:
    """Files that would match if one were read another way."""
    headless = {n: [f for f in own if not has_header(f)] for n, own in groups.items()}
    for file in (f for own in groups.values() for f in own if isinstance(f, TextFile)):
        for near in other_readings(file):
            if others := (headless if has_header(file) else groups).get(near):
                both = f"{_name(file)} and {_name(others[0])}"
                reason = f"{both} may go row for row, but have not the same number of rows"
                yield from ((file.count, reason), (near, reason))


def _claimed(files: Sequence[File], groups: Groups) -> _Reasons:
    """Each group gets the first claim that holds for it, and is then not looked at again."""
    explained = {count for count, own in groups.items() if is_explained(own)}
    for scope in Scope:
        unclaimed = [n for n, own in groups.items() if scope != Scope.ARRAYS or _has_array(own)]
        for file in files:
            own = None if isinstance(file, FixedFile) else file.count
            for claim in file.claims:
                if claim.scope != scope or (claim.only_alone and own in explained):
                    continue
                has_partners = own is not None and len(groups[own]) > 1
                spared = None if claim.binds_partners and has_partners else own
                for count in _take(unclaimed, claim.counts, spared):
                    yield count, f"{_name(file)} {claim.reason}"


def _claiming(groups: Groups, rows: _ByCount, folders: Sequence[Sequence[File]]) -> _Reasons:
    """The other end of each claim. What it is about keeps its order, for that reason or another."""
    samples = (own for own in folders if all(isinstance(file, FixedFile) for file in own))
    targets = {len(own): f"the {len(own):,} files like {_name(own[0])}" for own in samples}
    targets |= {count: f"the rows of {_name(own[0])}" for count, own in rows.items()}
    counts, of_arrays = sorted(targets), [n for n, own in rows.items() if _has_array(own)]
    for count, group in groups.items():
        is_alone = not is_explained(group)
        for file in group:
            for claim in (claim for claim in file.claims if is_alone or not claim.only_alone):
                among = of_arrays if claim.scope == Scope.ARRAYS else counts
                at = bisect_left(among, claim.counts.start)
                for other in among[at : at + 2]:
                    if other != count and other in claim.counts:
                        yield count, f"{_name(file)} may label or refer to {targets[other]}"


def _take(counts: list[int], wanted: range, spared: int | None) -> list[int]:
    """Removes them from a sorted list."""
    place = slice(bisect_left(counts, wanted.start), bisect_left(counts, wanted.stop))
    taken = counts[place]
    counts[place] = [count for count in taken if count == spared]
    return [count for count in taken if count != spared]


def _sharded(shards: Sequence[Sequence[File]], rows: _ByCount) -> _Reasons:
    """One file may go row for row with several others in turn."""
    alone = {count for count, own in rows.items() if not is_explained(own)}
    for alike in shards:
        parts, total = alike, sum(file.count for file in alike)
        longest = max(alike, key=lambda file: file.count)
        if 2 * longest.count == total and len(alike) > 2 and any(f.count in alone for f in alike):
            # The whole has rows like those of its parts, as masks and images may.
            parts, total = [file for file in alike if file is not longest], longest.count
        if total in rows:
            reason = (
                f"{_name(rows[total][0])} may go row for row with the {len(parts):,} files like "
                f"{_name(parts[0])} in turn"
            )
            yield from ((count, reason) for count in (total, *(file.count for file in parts)))


def _without_samples(rows: _ByCount) -> _Reasons:
    """An array's rows have no keys, so rows without samples of their own may label them somehow.

    That does not hold between rows of one type, such as those of a training set and a test set.
    """
    leads = {count: max(own, key=_likeness_to_samples) for count, own in rows.items()}
    arrays = [leads[count] for count, own in rows.items() if _has_array(own)]
    loose = [leads[n] for n, own in rows.items() if n >= FEWEST_ROWS and not _has_samples(own)]
    for labels, samples in chain(
        _unlike_pairs(arrays, loose), (pair[::-1] for pair in _unlike_pairs(loose, arrays))
    ):
        reason = f"{_name(labels)} has no samples of its own length, and may label {_name(samples)}"
        yield from ((labels.count, reason), (samples.count, reason))


def _unlike_pairs(files: Sequence[File], others: Sequence[File]) -> Iterator[tuple[File, File]]:
    """For each of `files`, one of `others` with another type of row, and then the file itself."""
    examples = [*{other.row_type: other for other in others}.values()][:2]
    for file in files:
        yield from ((other, file) for other in examples if other.row_type != file.row_type)


def _likeness_to_samples(file: File) -> tuple[bool, bool, int]:
    is_image = bool(file.row_type and file.row_type.is_image)
    return is_image, file.role.has_features, file.source.member.size


def _has_samples(files: Sequence[File]) -> bool:
    """Images are samples. Another array of features is taken for them if it has partners."""
    return any(
        file.row_type.is_image or (file.row_type.is_array and len(files) > 1)
        for file in files
        if file.row_type and file.role.has_features
    )


def _labelled_files(
    folders: Sequence[Sequence[File]], groups: Groups, shards: Sequence[Sequence[File]]
) -> _Reasons:
    """Rows may label as many files, in the order of their names, unless the rows name them."""
    labels: dict[int, list[Sequence[File]]] = defaultdict(list)
    for count, group in groups.items():
        labels[count].append(group)
    for alike in shards:
        labels[sum(file.count for file in alike)].append(alike)
    keyed = {n: [({*_keys(own)}, {f.count for f in own}) for own in labels[n]] for n in labels}
    for files in folders:
        for keys, counts in keyed.get(len(files), ()):
            if counts and keys.isdisjoint(_spellings(files)):
                like = f"the {len(files):,} files like {shown(files[0].source.member.path)}"
                yield from ((n, f"its rows may label {like} in their order") for n in counts)
                counts.clear()


def _keys(files: Sequence[File]) -> Iterator[bytes]:
    return (key for file in files if isinstance(file, TextFile) for key in file.keys)


def _spellings(files: Sequence[File]) -> Iterator[bytes]:
    paths = (file.source.member.path for file in files)
    return (name for path in paths for name in (os.path.basename(path), names.stem(path)))


def _has_array(files: Sequence[File]) -> bool:
    return any(file.row_type and file.row_type.is_array for file in files)


def _name(file: File) -> str:
    return shown(file.source.location)
