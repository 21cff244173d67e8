"""A new archive, written to a pipe or under another name, so that it appears only when whole."""

import os
import stat
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

from dsarc.archive.options import Reporter
from dsarc.archive.storage import journal, locks, sidecars
from dsarc.archive.storage.file import ArchiveFile
from dsarc.archive.storage.output import STANDARD, FileSink, existing, sync_folder, writing_to
from dsarc.archive.storage.urls import is_remote, local_path, output_path
from dsarc.errors import DsarcError, UsageError, shown
from dsarc.format.schemas import MAGIC
from dsarc.fs.access import copy_access


def is_file(path: str) -> bool:
    """Whether an archive of this name is a local file, not a pipe, a device or a URL."""
    path = local_path(path)
    if path == STANDARD or is_remote(path):
        return False
    return os.path.isfile(path) or os.path.isdir(path) or not os.path.exists(path)


def check_target(path: str, force: bool) -> None:
    """Refuses early what `open_output` would refuse after the inputs have been read."""
    path = output_path(path)
    if is_remote(path):
        from dsarc.archive.storage.remote.upload import check_url

        check_url(path, force)
    elif is_file(path) and os.path.exists(path):
        _refuse_existing(path, force)


@contextmanager
def open_output(
    path: str, force: bool, needs_reader: bool, reporter: Reporter
) -> Iterator[FileSink]:
    """For `pack`. The sink of a file may hold what an interrupted `pack` wrote."""
    path = local_path(path)
    with ExitStack() as files:
        if is_remote(path) or is_file(path):
            yield files.enter_context(new_archive(path, force, reporter, resumable=True))
            return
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
    *,
    resumable: bool = False,
    replacing: ArchiveFile | None = None,
    like: ArchiveFile | None = None,
) -> Iterator[FileSink]:
    """Takes `path` only if the body ends well, and keeps other writers away from it until then.

    `replacing` is the archive at `path`, if the caller has it locked. The new file is no more open
    to other users than the one that it replaces, or the one that it is `like`.
    """
    if is_remote(path):
        from dsarc.archive.storage.remote.upload import new_remote

        with new_remote(path, force, reporter, replacing, like) as sink:
            yield sink
        return
    path = local_path(path) if replacing else output_path(path)
    _refuse_existing(path, force)
    if os.path.exists(path) and not os.path.isfile(path):
        raise DsarcError(f"{shown(path)} is not a file, and is not replaced")
    final = sidecars.beside(path, "")
    ending = sidecars.PARTIAL if resumable else sidecars.TEMPORARY
    with ExitStack() as files:
        old = replacing.fd if replacing else files.enter_context(locks.holding(final, path))
        with _staged(path, ending, files, None if replacing else reporter) as sink:
            if not replacing:
                sidecars.clear_leftovers(path, reporter, ending)
            if (model := like.fd if like and like.is_local else old) is not None:
                copy_access(model, sink.fd)
            yield sink
            if replacing:
                replacing.require_in_place()
            elif force and (old is None or not locks.is_at(old, final)):
                files.enter_context(locks.holding(final, path))
            _refuse_existing(path, force)
            with writing_to(path):
                os.rename(sidecars.beside(path, ending), final)
        sync_folder(final)
        journal.remove(path)


@contextmanager
def _staged(
    path: str, ending: str, files: ExitStack, reporter: Reporter | None
) -> Iterator[FileSink]:
    """The file under its working name. It stays open and locked as long as `files`."""
    name = sidecars.beside(path, ending)
    with writing_to(path):
        fd = os.open(name, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o666)
    files.callback(os.close, fd)
    files.enter_context(locks.locked(fd, name, path, reporter))
    sink, start = FileSink(fd, path), os.pread(fd, len(MAGIC), 0)
    if ending == sidecars.PARTIAL:
        if not MAGIC.startswith(start.rstrip(b"\0")):
            raise DsarcError(f"{shown(name)} is in the way, and is not dsarc's. Move it.")
        sink.resumable = bool(start)
    elif start:
        sink.cut_to(0)
        if reporter:
            reporter.note(f"removed {shown(name)}, from a command that did not finish")
    try:
        yield sink
    except BaseException:
        if not (sink.resumable and ending == sidecars.PARTIAL):
            with suppress(OSError):
                os.unlink(name)
        elif reporter:
            reporter.note(f"{shown(name)} holds what is done. `pack --resume` continues it.")
        raise


def _refuse_existing(path: str, force: bool) -> None:
    if os.path.isdir(path):
        raise DsarcError(f"{shown(path)} is a folder. Give -o the name of the archive to write.")
    if not force and os.path.lexists(path):
        raise existing(path)
