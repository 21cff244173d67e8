"""Where an archive is written: a new file that appears only when whole, a pipe or a URL."""

import fcntl
import os
import stat
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

from dsarc.archive.options import Reporter
from dsarc.archive.storage.file import ArchiveFile
from dsarc.archive.storage.urls import is_remote, local_path
from dsarc.errors import DsarcError, UsageError, cause, shown
from dsarc.format.schemas import MAGIC
from dsarc.fs.restore import write_all
from dsarc.fs.scan import identity

STANDARD = "-"
"""In place of an archive's name, standard input or output."""


class FileSink:
    def __init__(self, fd: int, name: str, readable: bool = True, copy: int | None = None) -> None:
        """What cannot be read back can have a `copy` that can."""
        self.fd, self.name, self._copy = fd, name, copy
        self.reader = fd if readable else copy
        self.resumable = False
        self._is_file = stat.S_ISREG(os.fstat(fd).st_mode)

    def write(self, data: bytes) -> None:
        with writing_to(self.name):
            write_all(self.fd, memoryview(data))
        if self._copy is not None:
            with writing_to(tempfile.gettempdir()):
                write_all(self._copy, memoryview(data))

    def sync(self) -> None:
        """Returns once all that was written is safe from a crash."""
        if self._is_file:
            with writing_to(self.name):
                os.fsync(self.fd)


@contextmanager
def writing_to(name: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise DsarcError(f"{shown(name)}: could not be written: {cause(error)}") from error


def partial_name(path: str, ending: bytes = b".partial") -> str:
    folder, name = os.path.split(os.fsencode(path))
    return os.fsdecode(os.path.join(folder, name[:240] + ending))


def lock(fd: int, path: str, name: str) -> None:
    """Keeps other writers away from `path`, which `fd` has open, until that is closed."""
    busy = DsarcError(
        f"{shown(name)} is being written by another dsarc. Try again when it is done."
    )
    try:
        fcntl.flock(fd, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise busy from None
    except OSError:
        pass  # a file system without locks
    if not os.path.exists(path) or identity(os.stat(path)) != identity(os.fstat(fd)):
        raise busy  # the other writer replaced it before letting go


@contextmanager
def open_output(
    path: str, force: bool, needs_reader: bool, reporter: Reporter, resume: bool = False
) -> Iterator[FileSink]:
    path = local_path(path)
    with ExitStack() as files:
        if is_remote(path):
            if resume:
                raise UsageError("--resume needs an archive in a file, not at a URL")
            yield files.enter_context(new_archive(path, force, reporter))
            return
        if path != STANDARD and (
            os.path.isfile(path) or os.path.isdir(path) or not os.path.exists(path)
        ):
            _refuse_existing(path, force)
            if os.path.isfile(path):
                lock(files.enter_context(open(path, "rb")).fileno(), path, path)
            yield files.enter_context(new_archive(path, force, reporter, resume=resume))
            return
        if resume:
            raise UsageError("--resume needs an archive in a file, not on a pipe")
        if path != STANDARD and stat.S_ISBLK(os.stat(path).st_mode):
            _refuse_existing(path, force)
        fd = 1 if path == STANDARD else files.enter_context(open(path, "wb", 0)).fileno()
        if os.isatty(fd):
            raise UsageError(
                "an archive is not written to a terminal. Redirect it, or name a file."
            )
        copy = files.enter_context(tempfile.TemporaryFile()).fileno() if needs_reader else None
        yield FileSink(fd, "standard output" if path == STANDARD else path, False, copy)


@contextmanager
def new_archive(
    path: str,
    force: bool,
    reporter: Reporter,
    resume: bool | None = None,
    replacing: ArchiveFile | None = None,
) -> Iterator[FileSink]:
    """Writes under another name, and takes `path` only if the body ends well.

    Only `pack` gives `resume`, and only its partial file has a name that can be found again.
    A URL cannot be locked, so it is checked to still hold the archive that this is `replacing`.
    """
    if is_remote(path):
        from dsarc.archive.storage.remote.upload import new_remote

        with new_remote(path, force, replacing) as sink:
            yield sink
        return
    path = local_path(path)
    _refuse_existing(path, force)
    if os.path.exists(path) and not os.path.isfile(path):
        raise DsarcError(f"{shown(path)} is not a file, and is not replaced")
    final = os.path.realpath(path) if os.path.islink(path) else path
    partial = partial_name(
        final, b".partial" if resume is not None else b".%b.tmp" % os.urandom(4).hex().encode()
    )
    with writing_to(path):
        fd = os.open(partial, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o666)
    try:
        lock(fd, partial, path)
        sink = FileSink(fd, path)
        if not MAGIC.startswith(os.pread(fd, len(MAGIC), 0).rstrip(b"\0")):
            raise DsarcError(f"{shown(partial)} is in the way, and is not dsarc's. Move it.")
        sink.resumable = bool(resume) and os.fstat(fd).st_size > 0
        try:
            if not resume:
                os.ftruncate(fd, 0)
            yield sink
            _refuse_existing(path, force)
            os.rename(partial, final)
        except BaseException:
            if sink.resumable and resume is not None:
                reporter.note(f"{shown(partial)} holds what is done. `pack --resume` continues it.")
            else:
                with suppress(OSError):
                    os.unlink(partial)
            raise
        _sync_folder(os.path.dirname(final) or ".")
    finally:
        os.close(fd)


def check_target(path: str, force: bool) -> None:
    """Refuses early what `open_output` would refuse after the inputs have been read."""
    path = local_path(path)
    if is_remote(path):
        from dsarc.archive.storage.remote.upload import check_url

        check_url(path, force)
    elif path != STANDARD and (os.path.isfile(path) or os.path.isdir(path)):
        _refuse_existing(path, force)


def folder_for(path: str) -> str:
    """Where temporary files as large as the archive go."""
    if is_remote(path):
        return tempfile.gettempdir()
    return os.path.dirname(os.path.realpath(local_path(path)))


def is_same(archive: str, other: str) -> bool:
    if is_remote(archive):
        return archive == other
    paths = local_path(archive), local_path(other)
    return all(map(os.path.exists, paths)) and os.path.samefile(*paths)


def existing(path: str) -> DsarcError:
    return DsarcError(
        f"{shown(path)} already exists. Use `dsarc append` to add to it, or --force to replace it."
    )


def _refuse_existing(path: str, force: bool) -> None:
    if os.path.isdir(path):
        raise DsarcError(f"{shown(path)} is a folder. Give -o the name of the archive to write.")
    if not force and os.path.lexists(path):
        raise existing(path)


def _sync_folder(path: str) -> None:
    with suppress(OSError):
        fd = os.open(path, os.O_RDONLY)
        try:
            os.fsync(fd)
        finally:
            os.close(fd)
