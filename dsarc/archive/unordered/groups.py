"""Which files go row for row with each other, and what forbids moving them."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache

from dsarc.archive.unordered.files import FEWEST_ROWS, ArrayFile, FixedFile, Movable, TextFile
from dsarc.errors import shown
from dsarc.fs.source import Source, SourceReader
from dsarc.media import arrays
from dsarc.media.headers import Verdict
from dsarc.media.kinds import HEAD_SIZE

_LONGEST_LABEL = 256
_READ_BYTES = 1 << 20
_SPACES = bytes.maketrans(b",;", b"  ")


@dataclass(frozen=True, slots=True)
class Group:
    files: list[Movable]
    """The first decides the order."""
    obstacle: str
    """Why they must keep their order, if they must."""


def find_groups(files: Sequence[Movable | FixedFile]) -> Iterator[Group]:
    """Those that have a table or a stack of images."""
    movable = [file for file in files if not isinstance(file, FixedFile)]
    fixed = [file for file in files if isinstance(file, FixedFile)]
    counts: dict[int, list[Movable]] = defaultdict(list)
    for file in _settled(movable):
        counts[file.count].append(file)
    obstacles = _near_misses(counts)
    hidden = cache(_hidden_counts)
    for count, own in sorted(counts.items()):
        own.sort(key=lambda f: (-_rank(f), -f.source.member.size, f.source.member.path))
        if count >= FEWEST_ROWS and _rank(own[0]):
            found = obstacles.get(count) or next(_left_behind(count, fixed, movable, hidden), "")
            yield Group(own, found)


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


def _near_misses(counts: dict[int, list[Movable]]) -> dict[int, str]:
    """Files that would match if one were read another way stay as they are, on both sides."""
    found = {}
    for file in (f for own in counts.values() for f in own if isinstance(f, TextFile)):
        for near in _other_readings(file):
            others = (f for f in counts.get(near, []) if not (_has_header(f) and _has_header(file)))
            if other := next(others, None):
                names = f"{shown(file.source.location)} and {shown(other.source.location)}"
                found[file.count] = found[near] = (
                    f"{names} may go row for row, but have not the same number of rows"
                )
    return found


def _other_readings(file: TextFile) -> set[int]:
    """Its rows, if a line at either end was misjudged, or if each cell is a label."""
    counts = {*range(file.count, file.count + file.text.above + file.text.below + 1)}
    if not _has_header(file):
        counts |= {file.count - 1, file.count * (file.dialect.fields if file.dialect else 1)}
    return counts - {file.count}


def _has_header(file: Movable) -> bool:
    return isinstance(file, TextFile) and file.text.first == Verdict.HEADER


def _left_behind(
    count: int,
    fixed: Sequence[FixedFile],
    movable: Sequence[Movable],
    hidden: Callable[[Source], set[int]],
) -> Iterator[str]:
    """Labels can also be a row of an array, bare numbers, or words in a file of any name."""
    for file in fixed:
        if count in file.counts:
            yield f"{shown(file.source.location)} {file.reason}"
    for other in (*fixed, *movable):
        size = other.source.member.size
        if isinstance(other, ArrayFile):
            alike = other.count != count and other.array.dimensions[1:] == (count,)
        elif isinstance(other, TextFile) and (other.dialect or count - other.count in (-1, 0, 1)):
            alike = False
        else:
            is_likely = count <= size <= _LONGEST_LABEL * count + HEAD_SIZE
            alike = is_likely and not hidden(other.source).isdisjoint((count, -1))
        if alike:
            yield f"{shown(other.source.location)} may hold its labels, which cannot be moved"


def _hidden_counts(source: Source) -> set[int]:
    """How many labels a file may hold, or -1 if it cannot be read."""
    lines = words = 0
    last = b"\n"
    try:
        with SourceReader(source) as reader:
            if array := arrays.read_header(reader.read_at(0, HEAD_SIZE)):
                return set(array.dimensions[1:])
            while data := reader.read(_READ_BYTES):
                # The byte before is counted again, so that what goes on from it is counted once.
                text = (last + data).translate(_SPACES)
                lines += len(text.splitlines()) - 1
                words += len(text.split()) - len(text[:1].split())
                last = data[-1:]
    except OSError:
        return {-1}
    size = source.member.size
    return {lines, lines - 1, words, words - 1, *(size // n for n in (1, 2, 4, 8) if not size % n)}
