"""Binary PGM, PPM and PAM."""

import re

from dsarc.media.piece import Shape
from dsarc.media.samples import BIG_ENDIAN, MAX_CHANNELS, Layout

_GAP = rb"(?:\s|#[^\r\n]*+)++"
_HEADER = re.compile(rb"P([56])%b(\d{1,9})%b(\d{1,9})%b(\d{1,5})\s" % (_GAP, _GAP, _GAP))
_PAM_HEADER = re.compile(rb"P7\n.*?^ENDHDR\n", re.DOTALL | re.MULTILINE)
_PAM_KEYS = b"WIDTH", b"HEIGHT", b"DEPTH", b"MAXVAL"
_PAM_FIELD = re.compile(rb"^([A-Z]+)[ \t]+(\d{1,9})[ \t]*$", re.MULTILINE)


def layout(head: bytes) -> Layout | None:
    if match := _HEADER.match(head):
        width, height, largest = map(int, match.groups()[1:])
        channels = 1 if match[1] == b"5" else 3
    elif match := _PAM_HEADER.match(head):
        fields = dict(_PAM_FIELD.findall(match[0]))
        width, height, channels, largest = (int(fields.get(key, 0)) for key in _PAM_KEYS)
    else:
        return None
    if largest > 0xFFFF or channels > MAX_CHANNELS:
        return None
    if largest > 0xFF:
        return Layout(match.end(), Shape(1, height, width, channels, 2), form=BIG_ENDIAN)
    return Layout(match.end(), Shape(1, height, width, channels))
