"""Which files go row for row with each other."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence

from dsarc.archive.unordered.files import ArrayFile, File, FixedFile, Movable, Role, TextFile
from dsarc.media.headers import Verdict

Groups = dict[int, list[Movable]]
"""By their number of rows. The first file of each decides its order."""


def find_groups(files: Sequence[File]) -> Groups:
    groups: Groups = defaultdict(list)
    for file in _settled([file for file in files if not isinstance(file, FixedFile)]):
        groups[file.count].append(file)
    for own in groups.values():
        own.sort(key=lambda f: (-_rank(f), -f.source.member.size, f.source.member.path))
    return dict(sorted(groups.items()))


def is_explained(group: Sequence[File]) -> bool:
    """Whether its files can be taken for samples and their own labels."""
    return len(group) > 1 and any(file.role.has_features for file in group)


def doubt_about(group: Sequence[Movable]) -> str:
    """Why its rows may not be records. It is empty if they are."""
    roles = {file.role for file in group}
    if any(role.leads for role in roles) or roles >= {Role.SERIES, Role.MATRIX}:
        return ""
    if Role.SERIES in roles:
        return "it may be a signal, and no samples show that it holds their labels"
    return "it may be a grid or a matrix, and no labels show otherwise"


def other_readings(file: TextFile) -> set[int]:
    """Its rows, if a line at either end was misjudged, or if each cell is a label."""
    counts = {*range(file.count, file.count + file.text.above + file.text.below + 1)}
    if not has_header(file):
        counts |= {file.count - 1, file.count * (file.dialect.fields if file.dialect else 1)}
    return counts - {file.count}


def has_header(file: Movable) -> bool:
    return isinstance(file, TextFile) and file.text.first == Verdict.HEADER


def _rank(file: Movable) -> int:
    return 2 if isinstance(file, ArrayFile) and file.layout else int(file.dialect is not None)


def _settled(files: Sequence[Movable]) -> Iterator[Movable]:
    """A first line that may be a header or a row is taken for what matches other files."""
    open_files = [f for f in files if isinstance(f, TextFile) and f.other_count]
    sure = {f.count for f in files if not (isinstance(f, TextFile) and f.other_count)}
    votes = Counter(count for f in open_files for count in (f.count, f.other_count))
    for file in files:
        if isinstance(file, TextFile) and file.other_count:
            options = file.count, file.other_count
            best = max(options, key=lambda n: (n in sure, votes[n], -n if votes[n] > 1 else 0))
            yield file if sure.issuperset(options) else file.with_count(best)
        else:
            yield file
