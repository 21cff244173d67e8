"""An archive that claims too much is refused by a check, and in little memory."""

import json
import os
import subprocess
import sys
import zlib

import numpy as np
from making import chunk
from making_pngs import END, opening

from dsarc.archive.reading.opening import open_file
from dsarc.archive.writing.parity import find_grids
from dsarc.format import records
from dsarc.format.parity import Grid, Parity, build_parity
from dsarc.media.kinds import Splitter, least_size
from dsarc.media.wrappers.codings import Coding, StripExplainer
from tools.fuzz.claims import claims

VERIFY_ALL = """
import contextlib, io, json, resource, sys
from dsarc.cli.main import main
resource.setrlimit(resource.RLIMIT_DATA, (200_000_000,) * 2)
for path in sys.argv[1:]:
    with contextlib.redirect_stderr(io.StringIO()) as message:
        code = main(["verify", "--threads", "1", path])
    print(json.dumps([code, message.getvalue()]))
"""


def test_claims_past_the_limits_are_refused_in_200_mb(tmp_path):
    paths, made = [], [*claims()]
    for number, claim in enumerate(made):
        paths.append(tmp_path / f"{number}.dsa")
        paths[-1].write_bytes(claim.archive)
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    lines = subprocess.check_output([sys.executable, "-c", VERIFY_ALL, *paths], env=environment)
    ends = zip(made, map(json.loads, lines.splitlines()), strict=True)
    assert {c.name: text for c, (code, text) in ends if code != 4 or c.refusal not in text} == {}


def test_the_flattest_png_has_no_more_samples_than_its_size_allows():
    side = 4000
    head = opening(np.empty((side, side, 1), np.uint8), 0, 1)
    data = head + chunk(b"IDAT", zlib.compress(bytes(side * (side // 8 + 1)), 9)) + END
    (piece,) = Splitter(only_pixels=False, hurried=False).split(data)
    assert 0.9 * len(data) < least_size(piece.medium, piece.shape) <= len(data)


def test_a_strip_that_its_stream_could_not_fill_gets_no_room():
    for coding in Coding.LZW, Coding.PACKBITS:
        assert StripExplainer().explain_all(coding, [(memoryview(b"ab"), 1 << 60)], 1) == [None]


def test_of_parity_that_overlaps_only_the_first_is_used(tmp_path):
    data, grids = records.file_header(), []
    for _ in range(3):
        grids.append(Grid(0, len(data), 0, 5, 255, 1, 1, 50))
        payload = build_parity(Parity(grids[-1], 0, 0, bytes(4 * 255), bytes(50)))
        data += records.record_header(b"p", len(data), payload) + payload
    (tmp_path / "a.dsa").write_bytes(data)
    with open_file(str(tmp_path / "a.dsa")) as file:
        assert find_grids(file) == grids[:1]
