"""Each test stops a thread at the moment that matters, and forks then."""

import fcntl
import os
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import making
import numpy as np
import pytest

import dsarc
from dsarc.archive.reading.catalog import Catalog
from dsarc.archive.reading.reader import Reader
from dsarc.archive.writing.writer import Writer
from dsarc.fs import restore

pytestmark = pytest.mark.filterwarnings("ignore:.*fork")

ROOT = Path(__file__).parents[1]


@pytest.fixture(autouse=True)
def packed(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    dsarc.pack(making.write_tree("d", {"a": b"one"}), "a.dsa", level="fast")
    making.write_tree("d", {"b": b"two"})


@contextmanager
def stopped_in(owner, name, work):
    """`work` runs in a thread, which waits in that function until the body has ended."""
    reached, going, original = threading.Event(), threading.Event(), getattr(owner, name)
    parent = os.getpid()

    def stopping(*arguments, **options):
        if os.getpid() == parent:
            reached.set()
            going.wait()
        return original(*arguments, **options)

    with pytest.MonkeyPatch.context() as patch, ThreadPoolExecutor(1) as pool:
        patch.setattr(owner, name, stopping)
        done = pool.submit(work)
        try:
            assert reached.wait(30)
            yield
        finally:
            going.set()
        done.result()


def holds_in_a_child(check):
    if not (child := os.fork()):
        try:
            signal.alarm(20)
            os._exit(not check())
        finally:
            os._exit(1)
    return os.waitpid(child, 0)[1] == 0


def run(program):
    environment = {**os.environ, "PYTHONPATH": str(ROOT)}
    command = [sys.executable, "-W", "ignore::DeprecationWarning", "-c", program]
    done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=50)
    assert not done.stderr
    return done.stdout.strip()


def is_locked(path):
    with open(path, "rb") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            return True
    return False


def test_a_child_opens_an_archive_while_a_thread_does():
    with stopped_in(Catalog, "layers", lambda: dsarc.open("a.dsa")):
        assert holds_in_a_child(lambda: dsarc.open("a.dsa").read("d/a") == b"one")


@pytest.mark.parametrize(
    "module", ["dsarc.archive.api", "construct.core", "numpy.linalg", "PIL.Image"]
)
def test_a_fork_waits_for_an_import_that_dsarc_has_begun(module):
    Path("p.pgm").write_bytes(b"P5 1 1 255 \x07")
    dsarc.pack("p.pgm", "p.dsa", level="fast")
    program = f"""
import dsarc, os, signal, sys, threading
reached, forking = threading.Event(), threading.Event()

def stop(event, arguments):
    if event == "exec" and {module!r} in sys.modules:
        reached.set()
        forking.wait()

sys.addaudithook(stop)
os.register_at_fork(before=forking.set)
threading.Thread(target=lambda: dsarc.load("p.dsa")).start()
assert reached.wait(20)
if not os.fork():
    signal.alarm(20)
    print(dsarc.load("p.dsa"), flush=True)
    os._exit(0)
os.wait()
"""
    assert run(program) == "[[7]]"


def test_a_fork_does_not_fall_within_a_product_of_matrices():
    """OpenBLAS stops its threads at a fork, and would then wait for them for ever."""
    program = """
import os, signal, threading
os.environ["OPENBLAS_NUM_THREADS"] = "2"
import numpy as np
from dsarc.order.neighbours import nearest_exactly
signal.alarm(40)
points, statuses = np.random.default_rng(0).integers(0, 255, (2000, 192), "u1"), []

def search():
    while len(statuses) < 40:
        nearest_exactly(points, points, 4)

threading.Thread(target=search).start()
for _ in range(40):
    if not os.fork():
        signal.alarm(20)
        os._exit(int(nearest_exactly(points[:100], points, 4)[0, 0]))
    statuses.append(os.wait()[1])
print(set(statuses))
"""
    assert run(program) == "{0}"


@pytest.mark.parametrize(
    ("owner", "name", "work", "path"),
    [
        (Writer, "commit", lambda: dsarc.append("a.dsa", "d"), "a.dsa"),
        (Writer, "commit", lambda: dsarc.pack("d", "a.dsa", force=True), "a.dsa"),
        (restore, "_fill", lambda: dsarc.unpack("a.dsa", "out", force=True), "out/d/a"),
    ],
    ids=["append", "pack", "unpack"],
)
def test_a_child_keeps_no_file_locked(owner, name, work, path):
    reading, writing = os.pipe()
    with stopped_in(owner, name, work):
        if not (child := os.fork()):
            os.close(writing)
            os._exit(len(os.read(reading, 1)))
        assert holds_in_a_child(lambda: True)
        assert is_locked("a.dsa") == (path == "a.dsa")
    try:
        assert not is_locked(path)
    finally:
        os.close(reading)
        os.close(writing)
        os.waitpid(child, 0)


STOPPED_WRITER = """
import dsarc, os, sys, threading
reached, going = threading.Event(), threading.Event()

class Stopping(dsarc.Reporter):
    def advance(self, _):
        reached.set()
        going.wait()
"""


def test_a_child_does_not_keep_the_lock_of_a_parent_that_dies():
    program = """
threading.Thread(target=lambda: dsarc.append("a.dsa", "d", reporter=Stopping())).start()
assert reached.wait(20)
parent = os.getpid()
if os.fork():
    os._exit(0)
while os.getppid() == parent:
    pass
print(dsarc.append("a.dsa", "d", reporter=dsarc.Reporter()).generation, flush=True)
os._exit(0)
"""
    assert run(STOPPED_WRITER + program) == "2"


def test_a_child_that_exits_leaves_the_files_of_a_save_alone():
    program = """
from dsarc.archive import api
pack = api.pack
api.pack = lambda *arguments, **options: (Stopping().advance(0), pack(*arguments, **options))
(thread := threading.Thread(target=dsarc.save, args=["x.dsa", [4, 5]])).start()
assert reached.wait(20)
if not os.fork():
    sys.exit()
os.wait()
going.set()
thread.join()
print(dsarc.load("x.dsa"))
"""
    assert run(STOPPED_WRITER + program) == "[4 5]"


def test_a_child_finishes_an_epoch_that_its_parent_began(small_blocks):
    files = {f"{n}.npy": making.npy(np.frombuffer(making.noise(30_000, n), "f8")) for n in range(3)}
    dsarc.pack(making.write_tree("samples", files), "s.dsa", level="fast")
    with dsarc.Loader("s.dsa", 1, buffer_bytes=1, shuffle=False, threads=1) as loader:
        wanted = [batch.tobytes() for batch, _ in loader]
        fetch, parent, calls, going = Reader.fetch, os.getpid(), [], threading.Event()

        def stopping(reader, members):
            calls.append(members)
            if len(calls) > 1 and os.getpid() == parent:
                going.wait()
            return fetch(reader, members)

        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(Reader, "fetch", stopping)
            next(epoch := iter(loader))
            try:
                assert holds_in_a_child(lambda: [own.tobytes() for own, _ in epoch] == wanted[1:])
            finally:
                going.set()
