"""Why a file that looks like an image or a wrapper was not split."""

from dsarc.media import jpeg_markers, png, wrappers
from dsarc.members import Reason


def why_not_split(data: bytes) -> Reason:
    if data.startswith(png.SIGNATURE):
        return Reason.PNG_ENCODER if png.is_sound(data) else Reason.PNG_BROKEN
    if not data.startswith(jpeg_markers.START):
        return Reason.WRAPPER if wrappers.is_wrapper(data) else Reason.NONE
    structure = jpeg_markers.walk(data)
    if structure.marker in jpeg_markers.ARITHMETIC_FRAMES:
        return Reason.JPEG_ARITHMETIC
    if structure.marker and (
        structure.marker not in jpeg_markers.HUFFMAN_FRAMES or structure.precision != 8
    ):
        return Reason.JPEG_KIND
    return Reason.JPEG_BROKEN
