"""Damaged input, against a build of the extension under AddressSanitizer."""

import os
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest
from making_jpegs import needs_libjpeg

ROOT = Path(__file__).parents[2]
FLAGS = ["-O1", "-fsanitize=address", "-fwrapv", "-fno-strict-aliasing", "-ffp-contract=off"]
LOOP = """
import os, dsarc.kernels, making_jpegs
assert dsarc.kernels.__file__.startswith(os.getcwd())
assert making_jpegs.survive_mutations(100, 300) > 150
assert making_jpegs.survive_mutations(101, 20, thorough=True) > 5
import making_tables
from dsarc.media.dialects import find_dialect
text = making_tables.written(making_tables.sales(450))
assert making_tables.survive_mutations(text, find_dialect(text, len(text)), 300)
import random
from dsarc.codecs import deep
from dsarc.format.deep import DeepBody, Learning
from dsarc.format.graphics import Samples
from dsarc.format.pieces import Pieces
for channels, depth, parts in (1, 1, 7), (4, 1, 7), (3, 2, 5):
    pieces = Pieces([0] * 3, [(2, 9, 11), (1, 1, 7), (1, 7, 1)], [b""] * 3, [1, -1, -1, -1], 0)
    stream = random.Random(0).randbytes(999)
    body = DeepBody(Samples(channels, depth), Learning(128, 16, 8, parts), pieces, [stream])
    assert len(deep.decode(body)) == 212 * channels * depth
"""


@pytest.fixture
def sanitizer():
    if shutil.which("gcc"):
        found = subprocess.check_output(["gcc", "-print-file-name=libasan.so"], text=True).strip()
        if os.path.isabs(found):
            return found
    pytest.skip("needs gcc and its AddressSanitizer")


def build_portable_copy(folder):
    shutil.copytree(ROOT / "dsarc", folder / "dsarc", ignore=shutil.ignore_patterns("*.so"))
    kernels = folder / "dsarc" / "kernels"
    include = f"-I{sysconfig.get_path('include')}"
    command = ["gcc", *FLAGS, include, "-shared", "-fPIC", "-DVARIANT=portable"]
    subprocess.run(
        [*command, *kernels.rglob("*.c"), "-lm", "-o", kernels / "_native.so"], check=True
    )


@needs_libjpeg
def test_mutated_inputs_stay_inside_their_buffers(sanitizer, tmp_path):
    build_portable_copy(tmp_path)
    environment = os.environ | {
        "LD_PRELOAD": sanitizer,
        "ASAN_OPTIONS": "detect_leaks=0",
        "PYTHONMALLOC": "malloc",
        "PYTHONPATH": os.pathsep.join(map(str, [tmp_path, ROOT / "tests", *sys.path])),
    }
    # Without `site`, an editable install cannot put the ordinary build before the copy.
    command = [sys.executable, "-S", "-c", LOOP]
    ended = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert ended.returncode == 0, ended.stderr
