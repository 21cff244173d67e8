import gzip
import io
import tarfile
import zipfile

import pytest
from making import chunk, contents, foreign_png, picture, png, write_tree
from making_pngs import animation, animation_frames

from dsarc.media.kinds import Splitter

PIXELS = picture()
FOREIGN = foreign_png(PIXELS)
XMP = b"XML:com.adobe.xmp\0\0\0\0\0<rdf:Description dcterms:provenance='a.c2pa'/>"
BOUND = [
    *(chunk(kind, bytes(28)) for kind in (b"iDOT", b"dSIG", b"caBX", b"prIV", b"CRIt", b"a1_b")),
    chunk(b"iTXt", XMP),
]


def inserted(data, extra, at):
    return data[:at] + extra + data[at:]


def rebuilt(data, hurried):
    return b"".join(piece.data for piece in Splitter(True, hurried).split(data)) or data


@pytest.mark.usefixtures("short_recipes")
@pytest.mark.parametrize("hurried", [False, True])
class TestUnderPixels:
    @pytest.mark.parametrize("extra", BOUND, ids=lambda extra: extra[4:8].decode())
    @pytest.mark.parametrize("at", [33, -12])
    def test_a_file_with_a_chunk_that_may_depend_on_the_stream_is_exact(self, hurried, extra, at):
        for plain in FOREIGN, animation(animation_frames(6, 8), 6, 8):
            data = inserted(plain, extra, at)
            assert rebuilt(data, hurried) == data

    @pytest.mark.parametrize("end", [chunk(b"IEND", b"") + b"PK\5\6", chunk(b"IEND", b"x"), b"\0"])
    def test_a_file_with_other_data_at_its_end_is_exact(self, hurried, end):
        data = FOREIGN[:-12] + end
        assert rebuilt(data, hurried) == data

    @pytest.mark.parametrize("kind", [b"gAMA", b"tIME", b"pHYs", b"prIv"])
    def test_independent_chunks_stay_beside_a_new_stream(self, hurried, kind):
        extra = chunk(kind, bytes(range(1, 10)))
        data = inserted(FOREIGN, extra, 33)
        assert rebuilt(data, hurried) != data
        assert rebuilt(data, hurried)[33:].startswith(extra)


def test_a_file_that_is_kept_exact_is_still_modelled_in_a_hurry():
    bound = png(PIXELS, before=BOUND[0])
    [before], [piece], [after] = Splitter(True, hurried=True).split_all([FOREIGN, bound, FOREIGN])
    assert (piece.data, piece.pixels) == (bound, PIXELS.tobytes())
    assert before.data == after.data != FOREIGN


def test_files_inside_containers_are_exact(dsarc):
    zipped, tarred = io.BytesIO(), io.BytesIO()
    with zipfile.ZipFile(zipped, "w") as archive:
        archive.writestr("a.png", FOREIGN)
    with tarfile.open(fileobj=tarred, mode="w") as archive:
        entry = tarfile.TarInfo("a.png")
        entry.size = len(FOREIGN)
        archive.addfile(entry, io.BytesIO(FOREIGN))
    files = {"a.zip": zipped.getvalue(), "a.tar": tarred.getvalue(), "a.gz": gzip.compress(FOREIGN)}
    dsarc.pack(write_tree("data", files), "--pixels", "--level", "fast")
    dsarc.unpack()
    assert contents("out/data") == files
