import gzip
import io
import tarfile
from pathlib import Path
from random import Random

import pytest

from dsarc import kernels
from dsarc.archive.chunks import intake
from dsarc.archive.packing import chunker
from dsarc.format.bytes import PAGE
from tools.golden import features
from tools.golden.sequences import prose
from tools.papers.sources import hmm_source, xor_source


def round_trip(dsarc, data, level="best"):
    Path("file").write_bytes(data)
    archive = dsarc.pack("file", "--level", level)
    dsarc.unpack()
    assert Path("out/file").read_bytes() == data
    return archive


def tar_of(data):
    with tarfile.open(fileobj=(out := io.BytesIO()), mode="w") as tar:
        member = tarfile.TarInfo("inner")
        member.size = len(data)
        tar.addfile(member, io.BytesIO(data))
    return out.getvalue()


@pytest.fixture
def mixed_sizes(monkeypatch):
    """The size of each input that the encoder's kernel is given."""
    sizes, encode = [], kernels.bytes_encode
    monkeypatch.setattr(
        kernels, "bytes_encode", lambda data, *rest: sizes.append(len(data)) or encode(data, *rest)
    )
    return sizes


@pytest.mark.parametrize(("level", "kind"), [("default", "zstd"), ("best", "bytes")])
def test_text_is_modelled_only_at_the_best_level(dsarc, level, kind):
    round_trip(dsarc, prose(5000), level)
    assert dsarc.files_by_kind() == {kind: 1}


@pytest.mark.parametrize(
    ("symbols", "end"), [(b"01", b""), (b"01", b"\n"), (b"\0\1", b""), (b"ab", b"\r\n")]
)
def test_parity_is_found_however_the_symbols_are_written(dsarc, symbols, end):
    data = xor_source(70, 8000, 0).translate(bytes.maketrans(b"01", symbols)) + end
    assert len(round_trip(dsarc, data)) < len(data) // 16
    assert dsarc.files_by_kind() == {"bytes": 1}


@pytest.mark.parametrize("wrap", [gzip.compress, tar_of])
def test_text_in_a_wrapper_is_modelled(dsarc, wrap):
    assert "inner codec 8" in features(round_trip(dsarc, wrap(prose(20_000))))


def test_a_streamed_file_is_modelled(dsarc, monkeypatch):
    for module in (chunker, intake):
        monkeypatch.setattr(module, "LARGE_FILE", 10_000)
    found = [*features(round_trip(dsarc, hmm_source(20, 20_000, 0)))]
    assert found.count("parity 0") == 2


def test_noise_never_reaches_the_net(dsarc, mixed_sizes):
    round_trip(dsarc, Random(0).randbytes(3 * PAGE + 5000))
    assert dsarc.files_by_kind() == {"stored": 1} and not mixed_sizes


def test_noise_beside_text_is_skipped_and_its_repeats_are_stored_once(dsarc, mixed_sizes):
    archive = round_trip(dsarc, Random(0).randbytes(2 * PAGE) * 2 + prose(9000))
    assert mixed_sizes == [9000] and dsarc.files_by_kind() == {"bytes": 1}
    assert len(archive) < 2 * PAGE + 3000
