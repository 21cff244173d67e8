"""What the name of a file, or of a column, says about its content."""

import os
import re

TABLE_TYPES = frozenset(b".csv .tsv .psv .tab .ssv .jsonl .ndjson".split())
"""A file of one of these types declares that it is a table."""
LABEL_TYPES = TABLE_TYPES | frozenset(b".txt .labels .lst .dat .data".split())
"""These may also have a label on each line."""
OPEN_TYPES = LABEL_TYPES | {b"", b".json", b".log"}
"""These do not rule out that the file is a table."""
PROSE_TYPES = frozenset([b"", b".txt", b".md", b".rst"])
TEXT_TYPES = (
    OPEN_TYPES
    | PROSE_TYPES
    | frozenset(b".yaml .yml .toml .ini .cfg .xml .names .cff .bib .py .sh .r".split())
)
"""Under any other name, bytes that look like text may be something else."""

_WORD = re.compile(rb"[A-Z]?[a-z]+\d*|[A-Z]+(?![a-z])")
_DOCUMENTS = frozenset(
    b"readme license licence copying copyright notice authors citation changelog changes".split()
)
_DOCUMENT_TYPES = PROSE_TYPES | {b".cff", b".bib", b".html"}
_CLASS_LISTS = re.compile(rb"classes|categories|(class|label|category)[-_ ]?(names|map)", re.I)
_INDEX_WORDS = frozenset(b"idx idxs index indexes indices position positions".split())
_LINE_WORDS = _INDEX_WORDS | frozenset(b"row rows line lines".split())
_POSITION_WORDS = _LINE_WORDS | frozenset(
    b"perm permutation order shuffle argsort neighbors neighbours knn edges pairs parents".split()
)
_REFERENCE_WORDS = _POSITION_WORDS | frozenset(
    b"id image img sample frame item node vertex src dst source target from to".split()
)
_SUBSET_WORDS = frozenset(b"train test val valid validation split fold ids outliers".split())
_POSITION_COLUMN_WORDS = (
    _REFERENCE_WORDS | _SUBSET_WORDS | frozenset(b"no nr num number data original".split())
)


def file_type(path: bytes) -> bytes:
    return os.path.splitext(path)[1].lower()


def stem(path: bytes) -> bytes:
    return os.path.splitext(os.path.basename(path))[0]


def is_document(path: bytes) -> bool:
    """Such as `README.md` or `LICENSE-APACHE-2.0`."""
    kind = file_type(path)
    is_version = kind[1:].isdigit()
    return (is_version or kind in _DOCUMENT_TYPES) and not _DOCUMENTS.isdisjoint(_words(stem(path)))


def may_be_text(path: bytes) -> bool:
    """An IDX array has no file type, but a name such as `train-images-idx3-ubyte`."""
    return is_document(path) or (file_type(path) in TEXT_TYPES and not path.endswith(b"-ubyte"))


def is_class_list(path: bytes) -> bool:
    return bool(_CLASS_LISTS.search(stem(path)))


def file_tells_of_positions(path: bytes) -> bool:
    return not _POSITION_WORDS.isdisjoint(_words(stem(path)))


def is_index_column(name: bytes) -> bool:
    return is_position_column(name) and not _INDEX_WORDS.isdisjoint(_words(name))


def is_position_column(name: bytes) -> bool:
    """Such as `row` or `image_index`, but not `uv_index`."""
    words = {*_words(name)}
    return not _LINE_WORDS.isdisjoint(words) and words <= _POSITION_COLUMN_WORDS


def is_reference_column(name: bytes) -> bool:
    """Whether it may hold positions, or else keys."""
    return not _REFERENCE_WORDS.isdisjoint(_words(name))


def is_subset_column(name: bytes) -> bool:
    """Whether bare numbers under this name may pick out rows."""
    return is_reference_column(name) or not _SUBSET_WORDS.isdisjoint(_words(name))


def _words(name: bytes) -> list[bytes]:
    return [word.lower() for word in _WORD.findall(name)]
