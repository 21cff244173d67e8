"""An archive for a URL is written to a temporary file, and uploaded once it is whole."""

import os
import stat
import tempfile
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from dsarc.archive.options import Reporter
from dsarc.archive.storage import locks, sidecars
from dsarc.archive.storage.file import ArchiveFile
from dsarc.archive.storage.output import FileSink, existing, writing_to
from dsarc.archive.storage.remote.store import Store, store_at
from dsarc.errors import DsarcError, shown

_DOWNLOAD_STEP = 16 << 20
_PREFIX, _WORKING = "dsarc-", sidecars.TEMPORARY


class WorkingCopy(ArchiveFile):
    def __init__(self, fd: int, store: Store) -> None:
        super().__init__(fd, store.url)
        self.store = store


def check_url(url: str, force: bool) -> None:
    store = store_at(url)
    store.require_writable()
    if not force and store.current():
        raise existing(url)


@contextmanager
def new_remote(url: str, force: bool, replacing: ArchiveFile | None) -> Iterator[FileSink]:
    check_url(url, force)

    def check() -> None:
        if isinstance(replacing, WorkingCopy):
            replacing.store.require_unchanged()
        check_url(url, force)

    with _uploaded(store_at(url), check) as fd:
        yield FileSink(fd, url)


@contextmanager
def working_copy(url: str, reporter: Reporter) -> Iterator[ArchiveFile]:
    """A download, which replaces the archive if it has been written to."""
    with closing(store_at(url)) as store:
        store.require_writable()
        size = store.open()
        with _uploaded(store, store.require_unchanged) as fd:
            sink = FileSink(fd, tempfile.gettempdir())
            for start in range(0, size, _DOWNLOAD_STEP):
                sink.write(store.read(start, min(start + _DOWNLOAD_STEP, size)))
            os.utime(fd, ns=(0, 0))
            yield WorkingCopy(fd, store)


@contextmanager
def _uploaded(store: Store, check: Callable[[], None]) -> Iterator[int]:
    """A file whose time is left at 0 is not uploaded. One that fails to upload is kept."""
    _remove_leftovers()
    with writing_to(tempfile.gettempdir()):
        fd, path = tempfile.mkstemp(_WORKING, _PREFIX)
    try:
        locks.lock(fd, path, store.url)
        yield fd
        try:
            if os.fstat(fd).st_mtime_ns:
                check()
                store.upload(path)
        except DsarcError as error:
            os.rename(path, kept := path.removesuffix(_WORKING) + ".dsa")
            raise DsarcError(
                f"{str(error).rstrip('.')}. The new archive is kept as {shown(kept)}."
            ) from None
    finally:
        with suppress(FileNotFoundError):
            os.unlink(path)
        os.close(fd)


def _remove_leftovers() -> None:
    """The files of writers that were killed. One that is still empty may be about to be locked."""
    for path in Path(tempfile.gettempdir()).glob(f"{_PREFIX}*{_WORKING}"):
        with suppress(OSError, DsarcError):
            status = path.lstat()
            if stat.S_ISREG(status.st_mode) and status.st_size and status.st_uid == os.geteuid():
                with locks.holding(str(path), str(path)):
                    path.unlink()
