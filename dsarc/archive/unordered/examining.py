"""Looks into each file. One that is not understood may hold the labels of any other."""

import os
from collections.abc import Collection, Sequence

from dsarc.archive.unordered.array_files import examine_array
from dsarc.archive.unordered.claims import ANY_COUNT, Claim, Scope, exactly
from dsarc.archive.unordered.files import File, FixedFile
from dsarc.archive.unordered.text_files import examine_text
from dsarc.fs.source import Source, SourceReader
from dsarc.media import arrays, jpeg, png
from dsarc.media.kinds import HEAD_SIZE
from dsarc.media.text import find_encoding
from dsarc.members import Kind

_FINDER_SETTINGS, _APPLE_DOUBLE = b"\0\0\0\1Bud1", b"\0\5\x16\7"
_WITHOUT_LABELS = jpeg.START, b"%PDF-", _FINDER_SETTINGS, _APPLE_DOUBLE


def examine_all(sources: Sequence[Source], others: Collection[bytes] = ()) -> list[File]:
    """Those that have or lead to content. `others` are further paths that are looked into."""
    paths = {source.member.path for source in sources}
    found: list[File] = []
    for source in sources:
        member = source.member
        if member.kind == Kind.HARD_LINK and member.target in paths:
            continue
        if member.has_content and member.size:
            found.append(examine(source))
        elif member.kind == Kind.SYMLINK:
            target = os.path.normpath(os.path.join(os.path.dirname(member.path), member.target))
            if target not in paths and target not in others:
                reason = "may hold its labels, but is a link to something that is not packed"
                found.append(FixedFile(source, (Claim(ANY_COUNT, reason),)))
    return found


def examine(source: Source) -> File:
    try:
        with SourceReader(source) as reader:
            head = reader.read_at(0, HEAD_SIZE)
            found = examine_head(source, head, reader)
            return found or examine_text(source, reader, head, find_encoding(head))
    except OSError:
        return unreadable(source)


def examine_head(source: Source, head: bytes, reader: SourceReader | None = None) -> File | None:
    """None for text, which must be read whole."""
    if array := arrays.read_header(head):
        return examine_array(source, head, array, reader)
    if head.startswith(_WITHOUT_LABELS):
        return FixedFile(source)
    if head.startswith(png.SIGNATURE):
        # Each pixel, or each row of pixels, may be a label or a sample.
        width, height = int.from_bytes(head[16:20]), int.from_bytes(head[20:24])
        counts = [max(width, height)] if min(width, height) == 1 else []
        weak = (Claim(range(n, n + 1), scope=Scope.ARRAYS) for n in (height, width * height))
        return FixedFile(source, (*map(exactly, counts), *weak))
    if b"\0" in head and not find_encoding(head):
        reason = "may hold its labels, in a format that dsarc does not look into"
        return FixedFile(source, (Claim(ANY_COUNT, reason),))
    return None


def unreadable(source: Source) -> FixedFile:
    return FixedFile(source, (Claim(ANY_COUNT, "may hold its labels, and cannot be read"),))
