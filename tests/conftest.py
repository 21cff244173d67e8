import json
import os
import shutil
from pathlib import Path
from typing import NamedTuple

import pytest
from hypothesis import settings

from dsarc import kernels
from dsarc.archive.chunks import graphics_chunk, quick_chunk, raster_chunk, table_chunk
from dsarc.archive.packing import chunker
from dsarc.archive.reading.contents import Contents
from dsarc.cli.main import main
from dsarc.media import deflate

os.environ.setdefault("NUMBA_OPT", "0")  # pynndescent compiles for minutes otherwise.
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


class Result(NamedTuple):
    code: int
    out: bytes
    err: str


class Command:
    """Runs dsarc's command line in this process, in the test's own folder."""

    def __init__(self, capture):
        self._capture = capture

    def __call__(self, *arguments, code=0):
        self._capture.readouterr()
        ended = main([os.fsdecode(a) if isinstance(a, bytes) else str(a) for a in arguments])
        out, err = self._capture.readouterr()
        assert code is None or ended == code, err.decode()
        return Result(ended, out, err.decode())

    def pack(self, *arguments, archive="a.dsa"):
        self("pack", "-o", archive, "--force", *arguments)
        return Path(archive).read_bytes()

    def unpack(self, *arguments, archive="a.dsa", code=0):
        shutil.rmtree("out", ignore_errors=True)
        return self("unpack", archive, "-o", "out", *arguments, code=code)

    def names(self, *arguments, archive="a.dsa"):
        return self("ls", archive, *arguments).out.decode().splitlines()

    def info(self, archive="a.dsa"):
        return json.loads(self("info", archive, "--json").out)

    def files_by_kind(self, archive="a.dsa"):
        return {s["kind"]: s["files"] for s in self.info(archive)["shares"] if s["files"]}


@pytest.fixture
def dsarc(tmp_path, monkeypatch, capfdbinary):
    monkeypatch.chdir(tmp_path)
    return Command(capfdbinary)


@pytest.fixture(autouse=True)
def cache_home(tmp_path_factory, monkeypatch):
    """Each test has a cache of its own, outside the folder that it packs."""
    monkeypatch.setenv("XDG_CACHE_HOME", str(folder := tmp_path_factory.mktemp("cache")))
    return folder


@pytest.fixture(autouse=True)
def nets_for_small_inputs(request, monkeypatch):
    """Lets a few small images reach the raster codec, unless a test asks for `usual_codecs`."""
    if "usual_codecs" not in request.fixturenames:
        monkeypatch.setattr(graphics_chunk, "_WORTH_A_NET", 1)


@pytest.fixture
def usual_codecs():
    """Leaves the choice between the codecs of images as it is."""


@pytest.fixture
def small_blocks(monkeypatch):
    """Lets small inputs have several blocks."""
    monkeypatch.setattr(raster_chunk, "_BLOCK_BYTES", 20_000)
    monkeypatch.setattr(quick_chunk, "_BLOCK_BYTES", 20_000)
    monkeypatch.setattr(chunker, "_GENERAL_BLOCK", 20_000)
    monkeypatch.setattr(table_chunk, "_BLOCK_BYTES", 20_000)


@pytest.fixture
def short_recipes(monkeypatch):
    """Leaves unexplained any deflate stream that needs more than a few corrections."""
    monkeypatch.setattr(deflate, "_SHARE_FOR_RECIPE", 1 << 20)


@pytest.fixture
def select_variant():
    yield kernels.select_variant
    kernels.select_variant(kernels.chosen_variant())


@pytest.fixture
def decodes(monkeypatch):
    """The number of each block that is decoded, to bytes or to pixels."""
    numbers, decode_with = [], Contents.decode_with

    def counting(self, decode, number):
        if found := decode_with(self, decode, number):
            numbers.append(number)
        return found

    monkeypatch.setattr(Contents, "decode_with", counting)
    return numbers
