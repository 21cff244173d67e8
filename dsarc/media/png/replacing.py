"""Whether a file's streams can be replaced without making anything else in it wrong."""

import re

from dsarc.media.png.chunks import FRAMING
from dsarc.media.png.header import SIGNATURE

_INDEPENDENT = frozenset(
    b"IHDR PLTE IDAT acTL fcTL fdAT tRNS bKGD hIST sPLT sBIT tIME "
    b"cHRM gAMA iCCP sRGB cICP mDCV cLLI pCAL sCAL sTER".split()
)
"""Chunks that are not marked safe to copy, but are known not to depend on the compression."""
_REMOTE_MANIFEST = b"dcterms:provenance"
"""The XMP property that names a C2PA manifest elsewhere, which holds a hash of the file."""
_WITHOUT_NUMBERS = re.compile(rb"\0*|[A-Za-z\s.,]*")
"""Padding or plain words, which cannot hold an offset."""


def allows_new_streams(data: bytes) -> bool:
    """Any other chunk may hold offsets or a signature, as iDOT, dSIG and caBX do.

    So may data that follows IEND, and the rest of a file whose chunks cannot be walked.
    """
    at = len(SIGNATURE)
    while at + FRAMING <= len(data):
        kind, end = data[at + 4 : at + 8], at + FRAMING + int.from_bytes(data[at : at + 4])
        if kind == b"IEND":
            return at + FRAMING == end and bool(_WITHOUT_NUMBERS.fullmatch(data, end))
        if kind not in _INDEPENDENT and not _is_safe_to_copy(kind):
            return False
        if kind == b"iTXt" and data.find(_REMOTE_MANIFEST, at, end) >= 0:
            return False
        at = end
    return at == len(data)


def _is_safe_to_copy(kind: bytes) -> bool:
    """A first letter in lower case marks an ancillary chunk, and a last one a safe one."""
    return kind.isalpha() and kind[:1].islower() and kind[3:].islower()
