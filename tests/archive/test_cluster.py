import gzip
import logging
import os
import signal
import socket
import sys
from pathlib import Path

import distributed
import numpy as np
import pytest
from making import (
    contents,
    flipped,
    foreign_png,
    frames,
    noise,
    npy,
    picture,
    png,
    snapshot,
    write_tree,
)
from making_jpegs import pillow
from making_tables import sales, written
from making_wrappers import tar_of, text
from serving import web  # noqa: F401

from dsarc.archive.chunks import graphics_chunk, intake, quick_chunk, raster_chunk, table_chunk
from dsarc.archive.cluster import connection, job, packer
from dsarc.archive.packing import chunker, nesting
from dsarc.archive.reading.opening import open_catalog
from dsarc.format.blocks import Codec
from tools.benchmark.cluster import loopback

SMALL = [
    (chunker, "CHUNK_BYTES", 60_000),
    (chunker, "LARGE_FILE", 50_000),
    (chunker, "_GENERAL_BLOCK", 20_000),
    (intake, "LARGE_FILE", 50_000),
    (intake, "_BATCH_FILES", 8),
    (nesting, "_STRETCH_BYTES", 40_000),
    (graphics_chunk, "_WORTH_A_NET", 1),
    (raster_chunk, "_BLOCK_BYTES", 20_000),
    (quick_chunk, "_BLOCK_BYTES", 20_000),
    (table_chunk, "_BLOCK_BYTES", 30_000),
]
"""So that little data has several batches, chunks, blocks and large files."""

PRELUDE = "".join(f"import {m.__name__} as m; m.{name} = {value}\n" for m, name, value in SMALL)
PRELUDE += """
import os, dsarc.archive.cluster.contents as contents, dsarc.fs.source as source

def unshared(action):
    def refusing(path, *arguments):
        hidden = b"unshared" in os.fsencode(path)
        return action(path[:-1] if hidden else path, *arguments)
    return refusing

source.open_long, contents.open_file = unshared(source.open_long), unshared(contents.open_file)
"""
FAST = "--level", "fast"


class Running:
    def __init__(self, cluster):
        self.cluster, self.flag = cluster, ("--scheduler", cluster.address)
        self.workers = [cluster.start_worker(PRELUDE) for _ in range(2)]
        cluster.wait_for_workers(2)

    def kill_holder(self, remote):
        """Kills the worker that has a result, and starts another."""
        client = remote.future.client
        address, *_ = client.who_has([remote.future])[remote.future.key]
        pid = client.run(os.getpid, workers=[address])[address]
        (worker,) = (worker for worker in self.workers if worker.pid == pid)
        worker.send_signal(signal.SIGKILL)
        worker.wait()
        self.workers.append(self.cluster.start_worker(PRELUDE))


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    with loopback(tmp_path_factory.mktemp("cluster")) as cluster:
        yield Running(cluster)


@pytest.fixture(autouse=True)
def small(monkeypatch):
    for setting in SMALL:
        monkeypatch.setattr(*setting)


def every_kind():
    files = {f"grey/{n}.png": png(picture(60, 60, 1, n)) for n in range(20)}
    files |= {f"photos/{n}.jpg": pillow(picture(150, 200, 1, n)) for n in range(3)}
    files |= {f"text/{n}.txt": text(n, 2000) for n in range(9)}
    files |= {f"copies/{name}": files[name] for name in ("grey/0.png", "grey/19.png", "text/1.txt")}
    files |= {"z/late.png": files["grey/1.png"], "empty": b"", "broken.gz": b"\x1f\x8b\x08" * 30}
    files |= {
        "a.gz": gzip.compress(written(sales(300, 2)), mtime=0),
        "tiny.csv": b"a,b\n1,2\n3,4\n5,6\n",
    }
    files |= {"noise.png": png(np.frombuffer(noise(1200), np.uint8).reshape(20, 30, 2))}
    files |= {"small.csv": written(sales(60)), "large.csv": written(sales(1200, 1))}
    files |= {"large.npy": npy(frames(16)[..., 0]), "large.bin": noise(170_000)}
    files |= {
        "large.tar": tar_of(
            [gzip.compress(written(sales(300, n)), mtime=0) for n in (3, 4)] + [bytes(50_000)]
        )
    }
    root = write_tree("data", files | {"same.bin": files["large.bin"]})
    os.link(root / "text/0.txt", root / "linked")
    os.symlink("text/0.txt", root / "pointer")
    return root


def few(root="data"):
    files = {f"{n}.png": png(picture(60, 60, 1, n)) for n in range(8)}
    return write_tree(root, files | {"notes.txt": text(0)})


def assert_same_archive(dsarc, running, *arguments):
    assert dsarc.pack(*arguments, *running.flag) == dsarc.pack(*arguments, archive="local.dsa")


def test_near_duplicates_are_gathered_as_they_are_locally(dsarc, running, monkeypatch):
    shots = [shot for seed in range(3) for shot in frames(2, 100, 100, seed)]
    files = {f"{n % 2}{n}.png": png(shot) for n, shot in enumerate(shots)}
    root = write_tree("data", files | {f"0z{n}.png": png(picture(100, 100, 1, n)) for n in (0, 1)})
    local = dsarc.pack(root)
    with open_catalog("a.dsa") as catalog:
        assert [m.path[5:7] for m in catalog.layers()[0][1:]] == [b"00", b"02", b"11", b"13"]
    monkeypatch.setattr(intake, "read_whole", None)
    assert dsarc.pack(root, *running.flag) == local


@pytest.mark.parametrize(
    ("level", "own_codecs"),
    [("default", {Codec.RASTER, Codec.TABLE}), ("fast", {Codec.QUICK, Codec.COLUMNAR})],
)
def test_every_kind_of_file_packs_as_it_does_locally_and_comes_back(
    dsarc, running, monkeypatch, level, own_codecs
):
    root, local = every_kind(), dsarc.pack("data", "--level", level)
    with monkeypatch.context() as patch:
        patch.setattr(intake, "read_whole", None)
        patch.setattr(chunker.Chunker, "stream", None)
        patch.setattr("dsarc.archive.reading.contents.decode_block", None)
        assert dsarc.pack("data", "--level", level, *running.flag) == local
        dsarc("verify", "a.dsa", *running.flag)
        dsarc.unpack(*running.flag)
    assert snapshot("out/data") == snapshot(root)
    assert os.listdir("out") == ["data"]
    assert os.path.samefile("out/data/linked", "out/data/text/0.txt")
    with open_catalog("a.dsa") as catalog:
        codecs = {block.codec for block in catalog.blocks}
    assert codecs >= {Codec.STORED, Codec.ZSTD, Codec.JPEG, Codec.NESTED, *own_codecs}


def test_flags_give_the_local_archive(dsarc, running):
    write_tree("data", {"t.csv": written(sales(50)), "a.png": foreign_png(picture(20, 20, 1))})
    assert_same_archive(dsarc, running, "data", "--unordered", "--pixels", "--parity", "5", *FAST)


def test_the_best_level_gives_the_local_archive(dsarc, running):
    write_tree("data", {"a.png": png(picture(40, 40, 1)), "notes.txt": text(0, 100)})
    assert_same_archive(dsarc, running, "data", "--level", "best")


def test_a_tar_stream_gives_the_local_archive(dsarc, running, monkeypatch):
    Path("in.tar").write_bytes(tar_of([text(0), noise(70_000)]))
    archives = []
    for flag in (running.flag, ()):
        with open("in.tar") as stream:
            monkeypatch.setattr(sys, "stdin", stream)
            archives.append(dsarc.pack("-", *FAST, *flag))
    assert archives[0] == archives[1]


def test_a_model_file_and_append_give_the_local_archive(dsarc, running):
    dsarc("train", few(), "-o", "m.dsm")
    assert_same_archive(dsarc, running, "data", "--model", "m.dsm")
    new = {f"{n}.png": png(picture(60, 60, 1, n + 9)) for n in range(3)}
    write_tree("data", new | {"copy": text(0)})
    dsarc("append", "a.dsa", "data", *FAST, *running.flag)
    dsarc("append", "local.dsa", "data", *FAST)
    assert Path("a.dsa").read_bytes() == Path("local.dsa").read_bytes()
    dsarc("verify", "a.dsa", *running.flag)


def test_workers_read_an_archive_at_a_url(dsarc, running, web, monkeypatch):  # noqa: F811
    url = web.serve(dsarc.pack(write_tree("data", {"a": text(0), "b": text(1)})))
    monkeypatch.setattr("dsarc.archive.reading.contents.decode_block", None)
    dsarc("verify", url, *running.flag)
    dsarc.unpack(*running.flag, archive=url)
    assert contents("out/data") == contents("data")


def test_damage_is_reported_as_it_is_locally(dsarc, running):
    write_tree("data", {f"{n}.bin": noise(15_000, n) for n in range(3)})
    archive = dsarc.pack("data")
    Path("a.dsa").write_bytes(flipped(archive, len(archive) // 2))
    assert dsarc("verify", "a.dsa", *running.flag, code=4) == dsarc("verify", "a.dsa", code=4)
    local, restored = dsarc.unpack(code=4), contents("out")
    assert (dsarc.unpack(*running.flag, code=4), contents("out")) == (local, restored)


def test_unpack_replaces_files_only_by_force(dsarc, running):
    dsarc.pack(write_tree("data", {"a": b"new"}))
    write_tree("out/data", {"a": b"old"})
    assert "already exists" in dsarc("unpack", "a.dsa", "-o", "out", *running.flag, code=1).err
    dsarc("unpack", "a.dsa", "-o", "out", "--force", *running.flag)
    assert contents("out") == {"data/a": b"new"}


def test_a_large_file_that_changes_between_readings_is_left_out(dsarc, running, monkeypatch):
    root, queue = (
        write_tree("data", {"large": noise(120_000), "z": b"z"}),
        packer.ClusterPacker._queue_large,
    )

    def changing(*arguments):
        (root / "large").write_bytes(noise(60_000) + bytes(60_000))
        queue(*arguments)

    monkeypatch.setattr(packer.ClusterPacker, "_queue_large", changing)
    assert "data/large: changed" in dsarc("pack", root, "-o", "a.dsa", *running.flag, code=3).err
    dsarc("verify", "a.dsa")
    dsarc.unpack()
    assert contents("out") == {"data/z": b"z"}


def test_workers_that_cannot_see_the_files_are_an_error(dsarc, running):
    dsarc.pack(write_tree("data", {"a": b"a"}), archive="unshared.dsa")
    write_tree("unshared", {"ab": b"a"})
    for command in (("pack", "unshared", "-o", "a.dsa"), ("verify", "unshared.dsa")):
        assert "Workers need the client's storage" in dsarc(*command, *running.flag, code=1).err
    assert not Path("a.dsa").exists()


def test_another_version_is_an_error(dsarc, running):
    shift = (
        "import zstandard as z; z.ZSTD_VERSION = z.ZSTD_VERSION[::-1]\n"
        "from dsarc.archive.cluster.connection import version; version.cache_clear()"
    )
    with distributed.Client(running.cluster.address, set_as_default=False) as client:
        client.run(exec, shift, {})
        try:
            error = dsarc("pack", few(), "-o", "a.dsa", *running.flag, code=1).err
        finally:
            client.run(exec, shift, {})
    assert "runs another version" in error


def test_a_killed_worker_changes_nothing(dsarc, running, monkeypatch):
    fit, killed = job.RemoteLabour.fit, []

    def killing(labour, progress):
        if not killed:
            labour._blocks[0].future.exception()  # waits for it
            killed.append(running.kill_holder(labour._blocks[0]))
        return fit(labour, progress)

    monkeypatch.setattr(job.RemoteLabour, "fit", killing)
    assert_same_archive(dsarc, running, few())
    assert killed


def test_a_file_that_changes_after_its_worker_is_killed_is_an_error(dsarc, running, monkeypatch):
    root, launch = write_tree("data", {"a": b"before"}), packer.ClusterPacker._launch

    def killing(self, kind, gathered):
        (root / "a").write_bytes(b"after!")
        running.kill_holder(gathered[0].parcel)
        return launch(self, kind, gathered)

    running.cluster.wait_for_workers(2)
    monkeypatch.setattr(packer.ClusterPacker, "_launch", killing)
    assert "data/a has changed" in dsarc("pack", root, "-o", "a.dsa", *running.flag, code=1).err


def test_a_cluster_without_workers_is_an_error(dsarc, running, monkeypatch):
    """It comes last of those that use the cluster."""
    for worker in running.workers:
        worker.kill()
        worker.wait()
    monkeypatch.setattr(connection, "_FIRST_WORKER_SECONDS", 0.1)
    assert "no workers" in dsarc("pack", few(), "-o", "a.dsa", *running.flag, code=1).err


@pytest.mark.parametrize(("most", "code", "words"), [(1, 0, "verified"), (0, 1, "started no")])
def test_an_adaptive_cluster_is_waited_for(dsarc, monkeypatch, most, code, words):
    """It has no worker until dsarc has given up on a cluster that does not adapt."""
    dsarc.pack(few(), *FAST)
    monkeypatch.setattr(connection, "_FIRST_WORKER_SECONDS", 0.5)
    monkeypatch.setattr(connection, "_ADAPTIVE_SECONDS", 60 * most)
    local = {"processes": False, "protocol": "tcp://", "host": "127.0.0.1"}
    with distributed.LocalCluster(
        n_workers=0, threads_per_worker=1, dashboard_address="127.0.0.1:0", **local
    ) as cluster:
        adaptive = cluster.adapt(minimum=0, maximum=0, interval="20ms")

        def warning(message):
            assert "waiting for the adaptive cluster" in message
            adaptive.maximum = most

        monkeypatch.setattr(logging.getLogger("dsarc"), "warning", warning)
        ended = dsarc("verify", "a.dsa", "--scheduler", cluster.scheduler_address, code=code)
    assert words in ended.err + ended.out.decode()


def test_an_unreachable_scheduler_is_an_error(dsarc, monkeypatch):
    monkeypatch.setattr(connection, "_CONNECT_SECONDS", 0.2)
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unused.getsockname()[1]}"
        error = dsarc("pack", few(), "-o", "a.dsa", "--scheduler", address, code=1).err
    assert f"cannot reach a Dask scheduler at '{address}'" in error


def test_the_missing_extra_is_named(dsarc, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    monkeypatch.delitem(sys.modules, connection.__name__)
    monkeypatch.delattr("dsarc.archive.cluster.connection")
    error = dsarc("pack", few(), "-o", "a.dsa", "--scheduler", "", code=1).err
    assert "pip install 'dsarc[dask]'" in error
