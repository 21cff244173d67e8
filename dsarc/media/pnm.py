"""Binary PGM and PPM."""

import re

from dsarc.media.piece import Shape
from dsarc.media.samples import Layout

_GAP = rb"(?:\s|#[^\r\n]*+)++"
_HEADER = re.compile(rb"P([56])%b(\d{1,9})%b(\d{1,9})%b(\d{1,5})\s" % (_GAP, _GAP, _GAP))


def layout(head: bytes) -> Layout | None:
    match = _HEADER.match(head)
    if not match or int(match[4]) > 255:
        return None
    return Layout(match.end(), Shape(1, int(match[3]), int(match[2]), 1 if match[1] == b"5" else 3))
