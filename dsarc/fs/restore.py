"""Creates members under a target folder, and nowhere else.

Every folder on the way to a member is opened without following links, so neither a link from the
archive nor one that was already there can lead outside.
"""

import errno
import os
import stat
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress

from dsarc.fs import metadata
from dsarc.fs.paths import ancestors, is_safe
from dsarc.fs.scan import Identity, identity
from dsarc.members import Kind, Member

Chunks = Iterable[bytes | memoryview]

UNSAFE_NAME = "its name leads outside the target folder"

_FOLDER_FLAGS = os.O_RDONLY | os.O_DIRECTORY | os.O_NOFOLLOW
_NEW_FILE_FLAGS = os.O_WRONLY | os.O_CREAT | os.O_EXCL
_OPEN_FOLDERS = 64
_HOLE = bytes(1 << 12)
_WRITTEN_AT_ONCE = 1 << 20


class Restorer:
    """Each method raises OSError for a member that it cannot create, and leaves no part of it."""

    def __init__(self, target: bytes, force: bool, warn: Callable[[str], None]) -> None:
        os.makedirs(target, exist_ok=True)
        self.target = target
        self._root = os.open(target, os.O_RDONLY | os.O_DIRECTORY)
        self._force, self._warn = force, warn
        self._open: dict[bytes, int] = {}
        self._new_folders: set[bytes] = set()
        self._folders: dict[bytes, Member] = {}
        self._created: set[Identity] = set()
        self._link_sources: dict[bytes, Member] = {}

    def is_in_the_way(self, member: Member) -> bool:
        """Whether creating the member would take the place of something."""
        try:
            folder, name = self._locate(member.path, create=False)
            found = os.lstat(name, dir_fd=folder)
        except OSError:
            return False
        return not (member.kind == Kind.FOLDER and stat.S_ISDIR(found.st_mode))

    def is_free(self, path: bytes) -> bool:
        """Whether nothing is at the path, and nothing but folders on the way to it."""
        try:
            folder, name = self._locate(path, create=False)
            os.lstat(name, dir_fd=folder)
        except OSError as error:
            return error.errno == errno.ENOENT
        return False

    def withdraw(self, files: Iterable[Member], staying: Iterable[Member]) -> None:
        """Removes files that this restorer made, and the folders that it made only for them."""
        emptied: set[bytes] = set()
        for member in files:
            folder, name = self._locate(member.path, create=False)
            os.unlink(name, dir_fd=folder)
            self._link_sources.pop(member.target or member.path, None)
            emptied.update(ancestors(member.path))
        emptied -= {member.path for member in staying if member.kind == Kind.FOLDER}
        for path in sorted(emptied & self._new_folders, reverse=True):
            with suppress(OSError):
                folder, name = self._locate(path, create=False)
                os.rmdir(name, dir_fd=folder)
        self._close_folders()

    def create(self, member: Member, chunks: Chunks = ()) -> None:
        folder, name = self._locate(member.path)
        if member.kind == Kind.FOLDER:
            self._make_folder(member)
        elif member.has_content:
            self._make_file(member, chunks)
        else:
            with self._new_name(folder, name) as new:
                if member.kind == Kind.SYMLINK:
                    os.symlink(_usable(member.target), new, dir_fd=folder)
                else:
                    mode = metadata.FILE_TYPES[member.kind] | member.mode & 0o777
                    os.mknod(new, mode, _device(member), dir_fd=folder)
                metadata.apply(member, new, folder, self._warn)

    def adopt(self, member: Member, made: bytes) -> None:
        """Moves a file that is whole, and has the member's metadata, into the member's place."""
        if self._link_to_first(member):
            return
        folder, name = self._locate(member.path)
        self._check_replaceable(folder, name)
        found = identity(os.lstat(made))
        os.rename(made, name, dst_dir_fd=folder)
        self._created.add(found)
        self._link_sources[member.target or member.path] = member

    def close(self) -> None:
        """Folders get their modes and times last, the deepest first: filling one changes them."""
        try:
            for path in sorted(self._folders, reverse=True):
                with suppress(OSError):
                    metadata.apply(self._folders[path], self._folder(path, False), None, self._warn)
        finally:
            self._close_folders()
            os.close(self._root)

    def _make_folder(self, member: Member) -> None:
        fd = self._folder(member.path, True)
        if member.mtime_ns is not None and (self._force or member.path in self._new_folders):
            self._folders[member.path] = member
            with suppress(OSError):  # no more open than it will be, and ours to fill
                os.chmod(fd, member.mode & 0o777 | stat.S_IRWXU)

    def _link_to_first(self, member: Member) -> bool:
        first = self._link_sources.get(member.target) if member.kind == Kind.HARD_LINK else None
        if first and (first.offset, first.size) == (member.offset, member.size):
            with suppress(OSError):  # a file system without hard links gets a copy
                self._make_hard_link(member, first.path)
                return True
        return False

    def _make_file(self, member: Member, chunks: Chunks) -> None:
        if self._link_to_first(member):
            return
        folder, name = self._locate(member.path)
        mode = member.mode & 0o777 | 0o600
        with self._new_name(folder, name, hidden=member.size > _WRITTEN_AT_ONCE) as new:
            fd = os.open(new, _NEW_FILE_FLAGS, mode, dir_fd=folder)
            try:
                for chunk in chunks:
                    (_write_with_holes if member.sparse else write_all)(fd, memoryview(chunk))
                if member.sparse:
                    os.ftruncate(fd, member.size)
                metadata.apply(member, fd, None, self._warn)
            except BaseException:
                os.unlink(new, dir_fd=folder)
                raise
            finally:
                os.close(fd)
        self._link_sources[member.target or member.path] = member

    def _make_hard_link(self, member: Member, existing: bytes) -> None:
        source_folder, source_name = self._locate(existing)
        source_folder = os.dup(source_folder)
        try:
            folder, name = self._locate(member.path)
            with self._new_name(folder, name) as new:
                os.link(
                    source_name,
                    new,
                    src_dir_fd=source_folder,
                    dst_dir_fd=folder,
                    follow_symlinks=False,
                )
        finally:
            os.close(source_folder)

    @contextmanager
    def _new_name(self, folder: int, name: bytes, hidden: bool = False) -> Iterator[bytes]:
        """A name to create. What replaces, or is slow to write, appears only once it is whole."""
        if not (hidden or self._force):
            yield name
            return
        self._check_replaceable(folder, name)
        temporary = b".dsarc-%b" % os.urandom(8).hex().encode()
        yield temporary
        try:
            self._created.add(identity(os.lstat(temporary, dir_fd=folder)))
            os.rename(temporary, name, src_dir_fd=folder, dst_dir_fd=folder)
        except BaseException:
            os.unlink(temporary, dir_fd=folder)
            raise

    def _check_replaceable(self, folder: int, name: bytes) -> None:
        try:
            found = os.lstat(name, dir_fd=folder)
        except FileNotFoundError:
            return
        if identity(found) in self._created:
            raise OSError(errno.EEXIST, "this file system takes another member's name for the same")
        if not self._force:
            raise OSError(errno.EEXIST, os.strerror(errno.EEXIST))
        if stat.S_ISDIR(found.st_mode):
            os.rmdir(name, dir_fd=folder)

    def _locate(self, path: bytes, create: bool = True) -> tuple[int, bytes]:
        """The folder's descriptor stays valid until the next call."""
        if not is_safe(path):
            raise OSError(errno.EACCES, UNSAFE_NAME)
        parent, _, name = path.rpartition(b"/")
        return self._folder(parent, create), name

    def _folder(self, path: bytes, create: bool) -> int:
        missing = []
        while path and path not in self._open:
            missing.append(path)
            path = path.rpartition(b"/")[0]
        fd = self._open[path] if path else self._root
        for path in reversed(missing):
            fd = self._open_folder(fd, path, create)
            if len(self._open) >= _OPEN_FOLDERS:
                self._close_folders()
            self._open[path] = fd
        return fd

    def _open_folder(self, parent: int, path: bytes, create: bool) -> int:
        name = path.rpartition(b"/")[2]
        try:
            return os.open(name, _FOLDER_FLAGS, dir_fd=parent)
        except OSError as error:
            if not create or error.errno not in (errno.ENOENT, errno.ENOTDIR, errno.ELOOP):
                raise
            if error.errno != errno.ENOENT:
                if not self._force or identity(os.lstat(name, dir_fd=parent)) in self._created:
                    raise OSError(
                        error.errno, "a link or a file stands in place of its folder"
                    ) from None
                os.unlink(name, dir_fd=parent)
        os.mkdir(name, dir_fd=parent)
        self._new_folders.add(path)
        return os.open(name, _FOLDER_FLAGS, dir_fd=parent)

    def _close_folders(self) -> None:
        while self._open:
            os.close(self._open.popitem()[1])


def write_all(fd: int, data: memoryview) -> None:
    while data:
        data = data[os.write(fd, data) :]


def _write_with_holes(fd: int, data: memoryview) -> None:
    unwritten = 0
    for at in range(0, len(data), len(_HOLE)):
        if data[at : at + len(_HOLE)].tobytes() == _HOLE:
            if unwritten < at:
                write_all(fd, data[unwritten:at])
            os.lseek(fd, len(_HOLE), os.SEEK_CUR)
            unwritten = at + len(_HOLE)
    write_all(fd, data[unwritten:])


def _usable(target: bytes) -> bytes:
    if b"\0" in target:
        raise OSError(errno.EINVAL, "its target holds a zero byte")
    return target


def _device(member: Member) -> int:
    try:
        return os.makedev(*member.device)
    except OverflowError:
        raise OSError(errno.EINVAL, "its device number is out of range") from None
