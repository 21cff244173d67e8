"""PNG and APNG files: a piece for each frame. See spec/media.md."""

from dsarc.media.png.frames import decode
from dsarc.media.png.header import MAX_BYTES, SIGNATURE
from dsarc.media.png.joining import join
from dsarc.media.png.replacing import allows_new_streams
from dsarc.media.png.splitting import find_habit, is_sound, split

__all__ = [
    "MAX_BYTES",
    "SIGNATURE",
    "allows_new_streams",
    "decode",
    "find_habit",
    "is_sound",
    "join",
    "split",
]
