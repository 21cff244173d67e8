"""An archive for a URL is written to a temporary file, and uploaded once it is whole."""

import os
import stat
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path

from dsarc.archive.options import Reporter
from dsarc.archive.storage import locks, sidecars
from dsarc.archive.storage.file import ArchiveFile
from dsarc.archive.storage.output import FileSink, writing_to
from dsarc.archive.storage.remote.failures import DeniedError
from dsarc.archive.storage.remote.moving import upload_elsewhere
from dsarc.archive.storage.remote.s3 import S3Store
from dsarc.archive.storage.remote.s3_upload import upload_to_s3
from dsarc.archive.storage.remote.store import store_at
from dsarc.archive.storage.remote.target import Target
from dsarc.errors import DsarcError, shown

_DOWNLOAD_STEP = 16 << 20
_PREFIX, _WORKING = "dsarc-", sidecars.TEMPORARY


class WorkingCopy(ArchiveFile):
    def __init__(self, fd: int, target: Target) -> None:
        super().__init__(fd, target.store.url)
        self.target = target


def check_url(url: str, force: bool) -> None:
    Target.claimed(url, force)


def is_taken(url: str) -> bool:
    """A name that the user may not look at counts as free. The upload to it checks that."""
    try:
        return store_at(url).current() is not None
    except DeniedError:
        return False


@contextmanager
def new_remote(
    url: str,
    force: bool,
    reporter: Reporter,
    replacing: ArchiveFile | None,
    like: ArchiveFile | None,
) -> Iterator[FileSink]:
    target = replacing.target if isinstance(replacing, WorkingCopy) else Target.claimed(url, force)
    model = like.name if like and like.name.startswith(("s3://", "s3a://")) else None
    with _uploaded(target, reporter, model) as fd:
        yield FileSink(fd, url)
    if isinstance(replacing, WorkingCopy):
        _mark_unchanged(replacing.fd)  # its tail may have been mended, but it is out of date now


@contextmanager
def working_copy(url: str, reporter: Reporter) -> Iterator[ArchiveFile]:
    """A download, which replaces the archive if it has been written to."""
    with closing(store_at(url)) as store:
        store.require_writable()
        size = store.open()
        target = Target(store, store.version)
        with _uploaded(target, reporter) as fd:
            sink = FileSink(fd, tempfile.gettempdir())
            for start in range(0, size, _DOWNLOAD_STEP):
                sink.write(store.read(start, min(start + _DOWNLOAD_STEP, size)))
            _mark_unchanged(fd)
            yield WorkingCopy(fd, target)


def _mark_unchanged(fd: int) -> None:
    os.utime(fd, ns=(0, 0))


@contextmanager
def _uploaded(target: Target, reporter: Reporter, like: str | None = None) -> Iterator[int]:
    """A file that is marked as unchanged is not uploaded. One that fails to upload is kept."""
    _remove_leftovers()
    with writing_to(tempfile.gettempdir()):
        fd, path = tempfile.mkstemp(_WORKING, _PREFIX)
    with ExitStack() as files:
        files.callback(os.close, fd)
        files.callback(Path(path).unlink, missing_ok=True)
        files.enter_context(locks.locked(fd, path, target.store.url))
        yield fd
        try:
            if not os.fstat(fd).st_mtime_ns:
                return
            if isinstance(target.store, S3Store):
                upload_to_s3(target, path, reporter, like)
            else:
                upload_elsewhere(target, path, reporter)
        except DsarcError as error:
            os.rename(path, kept := path.removesuffix(_WORKING) + ".dsa")
            raise DsarcError(
                f"{str(error).rstrip('.')}. The new archive is kept as {shown(kept)}."
            ) from None


def _remove_leftovers() -> None:
    """The files of writers that were killed. One that is still empty may be about to be locked."""
    for path in Path(tempfile.gettempdir()).glob(f"{_PREFIX}*{_WORKING}"):
        with suppress(OSError, DsarcError):
            status = path.lstat()
            if stat.S_ISREG(status.st_mode) and status.st_size and status.st_uid == os.geteuid():
                with locks.holding(str(path), str(path)):
                    path.unlink()
