"""A child that is forked while another thread reads a URL."""

import gc
import os
import signal
import threading
from concurrent.futures import ThreadPoolExecutor

import fsspec
import pytest
from serving import s3, small, web  # noqa: F401

from dsarc.archive.storage.remote.file import open_remote

# ruff: noqa: F811

pytestmark = pytest.mark.filterwarnings("ignore:.*fork")


def succeeds_in_child(action):
    if not (child := os.fork()):
        try:
            signal.alarm(60)  # a child that hangs ends the test
            os._exit(0 if action() else 1)
        finally:
            os._exit(1)
    return os.waitpid(child, 0)[1] == 0


@pytest.mark.parametrize("kind", ["web", "s3"])
def test_both_processes_finish_a_read_that_was_under_way(small, request, kind):
    server, held, go = request.getfixturevalue(kind), threading.Event(), threading.Event()
    if kind == "web":
        url = server.serve(small)
    else:
        server.fs.pipe(url := "s3://bucket/a.dsa", small)

    def hold_first(*_):
        if not held.is_set():
            held.set()
            go.wait()

    def read_and_close():
        with ThreadPoolExecutor(4) as threads:
            found = set(threads.map(lambda _: file.read_at(100_000, 9), range(4)))
        session = getattr(inherited, "_session", None)
        if session:
            session.connector._close()  # as the end of the interpreter does
        gc.collect()
        return found == {small[100_000:100_009]}

    with open_remote(url) as file, ThreadPoolExecutor(1) as pool:
        server.intercept, inherited = hold_first, getattr(file._store, "_client", None)
        reading = pool.submit(file.read_at, 100_000, 9)
        try:
            assert held.wait(60)
            assert succeeds_in_child(read_and_close)
        finally:
            go.set()
        assert reading.result() == small[100_000:100_009]
    if kind == "web":
        assert len(server.asked) == 3  # the parent did not have to ask again


def test_a_child_takes_no_lock_of_its_parent(small):
    fsspec.filesystem("memory").pipe("forked.dsa", small)
    with open_remote("memory://forked.dsa") as file, file._lock, file._store._lock:
        assert succeeds_in_child(lambda: file.read_at(0, len(small)) == small)
    fsspec.filesystem("memory").rm("forked.dsa")


def test_a_child_does_not_download_the_archive_again(small, web):
    web.has_ranges = False
    with open_remote(web.serve(small)) as file:
        assert succeeds_in_child(lambda: file.read_at(0, len(small)) == small)
    assert web.sent == [len(small)]
