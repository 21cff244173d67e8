"""The stamps that files had when an archive was last known to hold their bytes.

A cache file belongs to one commit of one archive. Whatever is wrong with it, the cache is then
empty, and files are compared by their contents.
"""

import os
import time
from collections.abc import Iterable
from contextlib import suppress

from blake3 import blake3

from dsarc.archive.storage.urls import is_remote, local_path
from dsarc.errors import without_secrets
from dsarc.format.index import Commit, build_commit

_MAGIC = b"dsarc stamps 1\n"
_HASH = 16
_ENDING = ".stamps"
_COMMITS_KEPT = 3
"""For each name, since disks that take turns give several archives one name."""
_UNUSED_SECONDS = 400 * 24 * 3600
_TAG = "Signature: 8a477f597d28d172789f06886806bc55\n# dsarc can make these files again.\n"


def cache_folder() -> str | None:
    from platformdirs import user_cache_dir

    try:
        folder = user_cache_dir("dsarc", appauthor=False)
    except (OSError, RuntimeError, KeyError):  # a user who has no home
        return None
    return folder if os.path.isabs(folder) else None


class StampCache:
    """It keeps hashes alone, so it shows no names."""

    def __init__(self, archive: str, commit: Commit | None = None) -> None:
        name = without_secrets(archive) if is_remote(archive) else local_path(archive)
        name = name if is_remote(archive) else os.path.realpath(name)
        self._prefix, self._commit = _hash(os.fsencode(name)).hex(), commit
        self._entries = self._load(commit) if commit else {}
        self._is_changed = False

    def has(self, path: bytes, stamp: bytes) -> bool:
        return self._entries.get(_hash(path)) == _hash(stamp)

    def put(self, path: bytes, stamp: bytes) -> None:
        self._entries[_hash(path)], self._is_changed = _hash(stamp), True

    def forget(self, paths: Iterable[bytes]) -> None:
        for path in paths if self._entries else ():
            self._is_changed |= self._entries.pop(_hash(path), None) is not None

    def save(self, commit: Commit) -> OSError | None:
        """Ties the stamps to this commit. Returns what went wrong, which costs only time."""
        folder = cache_folder()
        if not folder or (not self._is_changed and (commit == self._commit or not self._entries)):
            return None
        body = bytearray(_MAGIC + build_commit(commit))
        for name, stamp in self._entries.items():
            body += name + stamp
        path = self._path(folder, commit)
        try:
            os.makedirs(folder, 0o700, exist_ok=True)
            with suppress(OSError), open(os.path.join(folder, "CACHEDIR.TAG"), "x") as tag:
                tag.write(_TAG)
            with suppress(FileNotFoundError):
                os.unlink(path)
            with open(path, "xb") as file:
                file.writelines([body, _hash(body)])
            self._prune(folder)
        except OSError as error:
            return error
        return None

    def _path(self, folder: str, commit: Commit) -> str:
        return os.path.join(folder, f"{self._prefix}-{_hash(build_commit(commit)).hex()}{_ENDING}")

    def _load(self, commit: Commit) -> dict[bytes, bytes]:
        if not (folder := cache_folder()) or not os.path.isfile(path := self._path(folder, commit)):
            return {}
        try:
            with open(path, "rb") as file:
                data = file.read()
        except OSError:
            return {}
        with suppress(OSError):
            os.utime(path)
        head, end = _MAGIC + build_commit(commit), len(data) - _HASH
        if not data.startswith(head) or _hash(memoryview(data)[:end]) != data[end:]:
            return {}
        starts = range(len(head), end, 2 * _HASH)
        return {data[at : at + _HASH]: data[at + _HASH : at + 2 * _HASH] for at in starts}

    def _prune(self, folder: str) -> None:
        used = {}
        for name in os.listdir(folder):
            with suppress(OSError):
                used[name] = os.stat(os.path.join(folder, name)).st_mtime
        own = sorted((name for name in used if name.startswith(self._prefix)), key=used.__getitem__)
        oldest = time.time() - _UNUSED_SECONDS
        unused = (name for name in used if name.endswith(_ENDING) and used[name] < oldest)
        for name in {*own[:-_COMMITS_KEPT], *unused}:
            with suppress(OSError):
                os.unlink(os.path.join(folder, name))


def _hash(data: bytes | bytearray | memoryview) -> bytes:
    return blake3(data).digest(_HASH)
