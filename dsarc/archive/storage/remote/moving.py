"""Uploads to a store other than S3. No answer is believed until the result has been looked at."""

import os
from contextlib import suppress

import fsspec

from dsarc.archive.options import Reporter
from dsarc.archive.storage.remote.failures import DeniedError, is_denial, reason
from dsarc.archive.storage.remote.store import Store
from dsarc.archive.storage.remote.target import Target
from dsarc.errors import DsarcError, shown

_WHOLE_UPLOADS = {"gs", "gcs", "abfs", "az"}
"""Stores in which an object appears whole or not at all."""
_NOT_MOVED = "the store did not move the upload into place"


def upload_elsewhere(target: Target, file: str, reporter: Reporter) -> None:
    """What is at the URL stays there until all of `file` has arrived."""
    target.require_as_it_was()
    if _WHOLE_UPLOADS & target.store.protocols:
        _put_in_place(target, file)
    else:
        _Move(target, file, reporter).run()


def _put_in_place(target: Target, file: str) -> None:
    def attempt() -> None:
        if target.is_as_it_was():
            _put(target.store, file, target.store.path)
        elif not target.holds(file):
            raise target.taken()

    target.store.retried(attempt, "written")


class _Move:
    """An upload under another name, which then takes the archive's."""

    def __init__(self, target: Target, file: str, reporter: Reporter) -> None:
        self._target, self._store, self._file, self._reporter = target, target.store, file, reporter
        stem = f"{self._store.path}.{os.urandom(4).hex()}"
        self._new, self._old = f"{stem}.tmp", f"{stem}.old"
        self._copies = type(self._store.fs).mv is fsspec.AbstractFileSystem.mv
        """Whether the store's only way to move a file is to copy it."""
        self._may_be_cut = False
        """Whether a move has begun, and the URL has not been seen to hold a whole archive since."""

    def run(self) -> None:
        try:
            self._store.retried(lambda: _put(self._store, self._file, self._new), "written")
            self._store.retried(self._attempt, "written")
        except DsarcError as error:
            if self._may_be_cut:
                raise DsarcError(
                    f"{str(error).rstrip('.')}. It may not hold a whole archive now. "
                    f"If so, the upload is in the same folder as {_base(self._new)}"
                ) from None
            raise
        finally:
            if not self._may_be_cut:
                self._remove(self._new)

    def _attempt(self) -> None:
        if not self._may_be_cut:
            self._target.require_as_it_was()
        self._may_be_cut = True
        failure = self._move(self._new, self._store.path)
        if self._has_arrived(failure):
            return
        # HDFS declines in silence to move onto a file, and SMB and some FTP servers refuse to.
        is_passing = isinstance(failure, ConnectionError | TimeoutError)
        if not self._target.old or self._may_be_cut or self._copies or is_passing:
            raise failure or OSError(_NOT_MOVED)
        self._swap()

    def _has_arrived(self, failure: Exception | None) -> bool:
        """If not, the archive is as it was, or is cut. Anything else is another writer's."""
        target, size = self._target, os.path.getsize(self._file)
        try:
            found = self._store.current()
            is_plain = not failure and not (target.old and target.old.size == size)
            held = target.bytes_held(self._file, only_end=is_plain)
        except DeniedError:
            self._may_be_cut = failure is not None and not is_denial(failure)
            if failure or _is_seen(self._store, self._new):
                return False
            self._reporter.note(f"{self._store.name}: you may not read it, so it was not checked")
            return True
        is_old_or_new = held == size or found == target.old
        self._may_be_cut = not is_old_or_new and (not found or held == found.size)
        if not is_old_or_new and not self._may_be_cut:
            raise target.taken()
        return held == size

    def _swap(self) -> None:
        """The old archive steps aside, and comes back unless the new one takes its place."""
        path, old = self._store.path, self._target.old
        assert old
        has_arrived = False
        try:
            failure = self._move(path, self._old)
            if (size := _size(self._store, self._old)) not in (None, old.size):
                raise self._target.taken()
            if size is None:
                raise failure or OSError(_NOT_MOVED)
            failure = self._move(self._new, path)
            has_arrived = self._target.holds(self._file)
        finally:
            if not has_arrived:
                self._put_back()
        if not has_arrived:
            why = reason(failure) if failure else _NOT_MOVED
            raise DsarcError(f"{self._store.name}: could not be written: {why}")
        self._remove(self._old)

    def _put_back(self) -> None:
        with suppress(Exception):
            if (found := self._store.current()) == self._target.old:
                self._remove(self._old)
                return
            if not found:
                self._move(self._old, self._store.path)
            if _size(self._store, self._old) is None:
                return
        raise DsarcError(
            f"{self._store.name}: could not be written, and the old archive could not be put "
            f"back. Look for it in the same folder, as {_base(self._old)}"
        ) from None

    def _move(self, source: str, destination: str) -> Exception | None:
        """Returns its failure, since a move that seems to fail may have happened."""
        fs = self._store.fs
        try:
            if self._copies:  # fsspec's `mv` would take `[` and `*` for patterns
                fs.cp_file(source, destination)
                fs.rm_file(source)
            else:
                fs.mv(source, destination)
        except Exception as error:
            return error
        return None

    def _remove(self, path: str) -> None:
        with suppress(Exception):
            self._store.fs.rm_file(path)
        try:
            is_left = _size(self._store, path) is not None
        except Exception as error:
            is_left = not is_denial(error)
        if is_left:
            self._reporter.problem(
                f"{self._store.name}: {_base(path)} may be left beside it, and can be deleted"
            )


def _put(store: Store, file: str, path: str) -> None:
    store.fs.put_file(file, path)
    with suppress(PermissionError):  # the right to write may be all that was given
        if _size(store, path) != os.path.getsize(file):
            raise ConnectionError("only part of it arrived")


def _size(store: Store, path: str) -> int | None:
    store.fs.invalidate_cache()
    try:
        return int(store.fs.size(path))
    except FileNotFoundError:
        return None


def _is_seen(store: Store, path: str) -> bool:
    with suppress(Exception):
        return _size(store, path) is not None
    return False


def _base(path: str) -> str:
    return shown(path.rpartition("/")[2])
