import numpy as np
import pytest
from making import contents, frames, npy, picture, png, pnm, write_tree

from dsarc.archive.commands.pack import pack
from dsarc.archive.options import PackOptions, Reporter
from dsarc.archive.reading.opening import open_catalog
from dsarc.format.blocks import Codec


def codecs():
    with open_catalog("a.dsa") as catalog:
        return {entry.codec for entry in catalog.blocks}


@pytest.mark.parametrize(
    "files",
    [
        {f"{n}.png": png(picture(40, 50, 3, n)) for n in range(2)},
        {"frames.npy": npy(np.stack([picture(40, 40, 1, n) for n in range(8)]))},
        {"deep.npy": npy(picture(80, 90, 1).astype("<u2")[None] * 199 + picture(80, 90, 1, 1))},
    ],
)
def test_the_best_level_is_smaller_and_exact(dsarc, files, usual_codecs):
    usual = len(dsarc.pack(write_tree("data", files)))
    best = dsarc.pack("data", "--level", "best", "--no-verify")
    dsarc.unpack()
    assert contents("out/data") == files
    assert len(best) < usual
    assert codecs() == {Codec.DEEP}


def test_a_stored_net_teaches_the_deep_codec(dsarc):
    files = {"frames.npy": npy(frames(12, 40, 40))}
    dsarc.pack(write_tree("data", files), "--level", "best", "--no-verify")
    dsarc.unpack()
    assert contents("out/data") == files
    assert codecs() == {Codec.TAUGHT}


def test_an_image_too_wide_for_the_deep_codec_is_still_modelled(dsarc, usual_codecs):
    files = {"wide.pgm": pnm(picture(3, 17_000, 1))}
    dsarc.pack(write_tree("data", files), "--level", "best")
    dsarc.unpack()
    assert contents("out/data") == files
    assert codecs() == {Codec.GRAPHICS}


@pytest.mark.parametrize("data", [pnm(picture(200, 200, 1)), np.arange(9000).cumsum().tobytes()])
def test_progress_is_heard_inside_a_block_and_can_be_interrupted(tmp_path, data, usual_codecs):
    class Interrupter(Reporter):
        def foresee(self, done_bytes):
            assert 0 < done_bytes < len(data) / 2
            raise KeyboardInterrupt

    (tmp_path / "file").write_bytes(data)
    with pytest.raises(KeyboardInterrupt):
        pack([tmp_path / "file"], str(tmp_path / "a.dsa"), PackOptions(level="best"), Interrupter())
    assert not (tmp_path / "a.dsa").exists()
