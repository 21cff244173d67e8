"""Creates members under a target folder, and nowhere else.

Every folder on the way to a member is opened without following links, so neither a link from the
archive nor one that was already there can lead outside.
"""

import errno
import os
import stat
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import partial

from dsarc.errors import cause, shown
from dsarc.fs import metadata, temporaries
from dsarc.fs.folding import Entries
from dsarc.fs.holes import data_runs
from dsarc.fs.paths import ancestors, is_safe
from dsarc.fs.restorable import UNSAFE_NAME
from dsarc.fs.scan import OwnFile
from dsarc.members import Kind, Member

Chunks = Iterable[bytes | memoryview]

_FOLDER_FLAGS = os.O_RDONLY | os.O_DIRECTORY | os.O_NOFOLLOW
_NEW_FILE_FLAGS = os.O_WRONLY | os.O_CREAT | os.O_EXCL
_OPEN_FOLDERS = 64
_WRITTEN_AT_ONCE = 1 << 20
_SAME_NAME = "this file system takes another member's name for the same"


class Restorer:
    """Each method raises OSError for a member that it cannot create, and leaves no part of it."""

    def __init__(
        self,
        target: bytes,
        force: bool,
        warn: Callable[[str], None],
        archive: OwnFile | None = None,
    ) -> None:
        """The `archive` that is being read is not replaced even by force."""
        os.makedirs(target, exist_ok=True)
        self.target = target
        self._root = os.open(target, os.O_RDONLY | os.O_DIRECTORY)
        self._force, self._warn, self._archive = force, warn, archive
        self._open: dict[bytes, int] = {}
        self._entries = {b"": self._listed(self._root, b"")}
        """Of each folder that has been entered in order to fill it."""
        self._new_folders: dict[bytes, int] = {}
        """With the mode that each was made with. Until the end, only its owner may enter it."""
        self._folders: dict[bytes, Member] = {}
        self._named: dict[bytes, list[Member]] = defaultdict(list)
        """What has been made, by the name that its hard links have in common."""
        self._said: set[str] = set()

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
            self._named[member.first_name].remove(member)
            emptied.update(ancestors(member.path))
        emptied -= {member.path for member in staying if member.kind == Kind.FOLDER}
        for path in sorted(emptied & self._new_folders.keys(), reverse=True):
            with suppress(OSError):
                folder, name = self._locate(path, create=False)
                os.rmdir(name, dir_fd=folder)
                del self._new_folders[path], self._entries[path]
                self._beside(path).remove_folder(name)
        self._close_folders()

    def create(self, member: Member, chunks: Chunks = ()) -> None:
        self._locate(member.path)
        if member.kind == Kind.FOLDER:
            self._make_folder(member)
            return
        if not self._link_to_another_name(member):
            if not member.has_content:
                self._make_node(member)
            elif member.size > _WRITTEN_AT_ONCE:
                self._make_file(member, partial(_fill, member, chunks))
            else:  # decoded first, so that a kill meanwhile leaves no empty file under its name
                self._make_file(member, partial(_fill, member, [*chunks]))
        self._named[member.first_name].append(member)

    def create_with_gaps(self, member: Member, parts: Iterable[tuple[int, memoryview]]) -> None:
        """A file from parts, each with its offset. Zeros lie between them."""
        self._make_file(member, partial(_fill_around_gaps, member, parts))

    def adopt(self, member: Member, made: bytes) -> None:
        """Moves a file that is whole, and has the member's metadata, into the member's place."""
        if not self._link_to_another_name(member):
            self._put_in_place(made, None, member.path)
        self._named[member.first_name].append(member)

    def close(self) -> None:
        """Folders get their modes and times last, the deepest first: filling one changes them."""
        try:
            for path in sorted(self._folders.keys() | self._new_folders.keys(), reverse=True):
                try:
                    fd = self._folder(path, False)
                except OSError as error:
                    self._warn(f"{shown(path)}: its metadata could not be set: {cause(error)}")
                    continue
                if path in self._folders:
                    self._apply(self._folders[path], fd)
                else:
                    with suppress(OSError):
                        os.chmod(fd, self._new_folders[path])
        finally:
            self._close_folders()
            os.close(self._root)

    def _apply(self, member: Member, fd: int) -> None:
        """Where the target gives others more access all the same, that is said once."""
        metadata.apply(member, fd, None, self._warn)
        if (gain := metadata.gained_access(member, os.fstat(fd))) and gain not in self._said:
            self._said.add(gain)
            self._warn(f"{shown(member.path)}, and perhaps others: {gain}")

    def _make_folder(self, member: Member) -> None:
        fd = self._folder(member.path, True)
        if member.mtime_ns is None:
            return
        if member.path in self._new_folders:
            self._folders[member.path] = member
            return
        mode = stat.S_IMODE(os.fstat(fd).st_mode)
        if self._force:
            self._folders[member.path] = member
            with suppress(OSError):  # no more open than it was or will be, and ours to fill
                os.chmod(fd, mode & member.mode | stat.S_IRWXU)
        elif mode & ~member.mode & (stat.S_IXGRP | stat.S_IXOTH):
            self._warn(
                f"{shown(member.path)} is already there, and keeps its mode {mode:o}. "
                f"It was packed with {member.mode:o}, which --force restores."
            )

    def _link_to_another_name(self, member: Member) -> bool:
        names = self._named.get(member.first_name)
        other = names and next((own for own in names if own.inode == member.inode), None)
        if not other:
            return False
        folder, name = self._locate(other.path)
        folder = os.dup(folder)
        try:
            with self._new_name(member.path) as (own, new):
                os.link(name, new, src_dir_fd=folder, dst_dir_fd=own, follow_symlinks=False)
        except FileExistsError:
            raise
        except OSError as error:
            self._warn(
                f"{shown(member.path)} becomes a copy of {shown(other.path)}, "
                f"since the hard link could not be made: {cause(error)}"
            )
            return False
        finally:
            os.close(folder)
        return True

    def _make_node(self, member: Member) -> None:
        with self._new_name(member.path) as (folder, new):
            if member.kind == Kind.SYMLINK:
                os.symlink(_usable(member.target), new, dir_fd=folder)
            else:
                mode = metadata.FILE_TYPES[member.kind] | metadata.first_mode(member)
                os.mknod(new, mode, _device(member), dir_fd=folder)
            metadata.apply(member, new, folder, self._warn)

    def _make_file(self, member: Member, fill: Callable[[int], None]) -> None:
        with self._new_name(member.path, member.size > _WRITTEN_AT_ONCE) as (folder, new):
            fd = os.open(new, _NEW_FILE_FLAGS, metadata.first_mode(member), dir_fd=folder)
            try:
                try:
                    with temporaries.claim(fd, new):
                        fill(fd)
                        self._apply(member, fd)
                finally:
                    os.close(fd)  # which is where NFS reports a full disk
            except BaseException:
                os.unlink(new, dir_fd=folder)
                raise

    @contextmanager
    def _new_name(self, path: bytes, hidden: bool = False) -> Iterator[tuple[int, bytes]]:
        """A name to create. What replaces, or is slow to write, appears only once it is whole."""
        folder, name = self._locate(path)
        if not (hidden or self._force):
            try:
                yield folder, name
            except FileExistsError:
                self._replaceable(folder, path)  # which knows the cause
                raise
            return
        self._replaceable(folder, path)
        temporary = temporaries.new_name()
        yield folder, temporary
        try:
            self._put_in_place(temporary, folder, path)
        except BaseException:
            os.unlink(temporary, dir_fd=folder)
            raise

    def _put_in_place(self, made: bytes, made_in: int | None, path: bytes) -> None:
        folder, name = self._locate(path)
        found = self._replaceable(folder, path)
        if found and stat.S_ISDIR(found.st_mode):
            os.rmdir(name, dir_fd=folder)
        os.rename(made, name, src_dir_fd=made_in, dst_dir_fd=folder)
        if found:
            self._beside(path).take(name)

    def _replaceable(self, folder: int, path: bytes) -> os.stat_result | None:
        """What is at the path, if anything. It raises OSError if that must stay."""
        name = path.rpartition(b"/")[2]
        try:
            found = os.lstat(name, dir_fd=folder)
        except FileNotFoundError:
            return None
        if self._archive and self._archive.is_at(os.path.join(self.target, path), found):
            raise OSError(errno.EEXIST, "it would replace the archive that is being read")
        if not self._beside(path).is_old(name):
            raise OSError(errno.EEXIST, _SAME_NAME)
        if not self._force:
            raise OSError(errno.EEXIST, os.strerror(errno.EEXIST))
        return found

    def _beside(self, path: bytes) -> Entries:
        return self._entries[path.rpartition(b"/")[0]]

    def _locate(self, path: bytes, create: bool = True) -> tuple[int, bytes]:
        """The folder's descriptor stays valid until a call for another folder."""
        if not is_safe(path):
            raise OSError(errno.EACCES, UNSAFE_NAME)
        parent, _, name = path.rpartition(b"/")
        return self._folder(parent, create), name

    def _folder(self, path: bytes, create: bool) -> int:
        missing = []
        while path and (path not in self._open or (create and path not in self._entries)):
            missing.append(path)
            path = path.rpartition(b"/")[0]
        fd = self._open[path] if path else self._root
        for path in reversed(missing):
            if create and path not in self._entries:
                fd = self._enter(fd, path)
            else:
                fd = os.open(path.rpartition(b"/")[2], _FOLDER_FLAGS, dir_fd=fd)
            if len(self._open) >= _OPEN_FOLDERS or path in self._open:
                self._close_folders()
            self._open[path] = fd
        return fd

    def _enter(self, parent: int, path: bytes) -> int:
        """Opens a folder for the first time in order to fill it, and makes it if need be."""
        name, beside = path.rpartition(b"/")[2], self._beside(path)
        is_new = self._make_room(parent, path)
        if not is_new and beside.is_other_folder(name, parent):
            raise OSError(errno.EEXIST, f"{_SAME_NAME} as {shown(path)}")
        fd = os.open(name, _FOLDER_FLAGS, dir_fd=parent)
        beside.add_folder(name)
        if is_new:
            self._entries[path] = Entries()
            self._new_folders[path] = mode = stat.S_IMODE(os.fstat(fd).st_mode)
            with suppress(OSError):
                os.chmod(fd, mode & stat.S_ISGID | stat.S_IRWXU)
        else:
            beside.take(name)
            self._entries[path] = self._listed(fd, path)
        return fd

    def _make_room(self, parent: int, path: bytes) -> bool:
        """Makes a folder, unless one is there. Returns whether it did."""
        name = path.rpartition(b"/")[2]
        try:
            found = os.lstat(name, dir_fd=parent)
        except FileNotFoundError:
            pass
        else:
            if stat.S_ISDIR(found.st_mode):
                return False
            if not self._force:
                raise OSError(errno.ENOTDIR, "a link or a file stands in place of its folder")
            self._replaceable(parent, path)
            os.unlink(name, dir_fd=parent)
            self._beside(path).take(name)
        try:
            os.mkdir(name, dir_fd=parent)
        except FileExistsError:  # another process has been quicker
            return False
        return True

    def _listed(self, fd: int, path: bytes) -> Entries:
        names = [*map(os.fsencode, os.listdir(fd))]
        return Entries(temporaries.clear(names, fd, os.path.join(self.target, path), self._warn))

    def _close_folders(self) -> None:
        while self._open:
            os.close(self._open.popitem()[1])


def write_all(fd: int, data: memoryview) -> None:
    while data:
        data = data[os.write(fd, data) :]


def _fill(member: Member, chunks: Chunks, fd: int) -> None:
    if member.sparse:
        _fill_around_gaps(member, data_runs(chunks), fd)
        return
    for chunk in chunks:
        write_all(fd, memoryview(chunk))


def _fill_around_gaps(member: Member, parts: Iterable[tuple[int, memoryview]], fd: int) -> None:
    for offset, data in parts:
        os.lseek(fd, offset, os.SEEK_SET)
        write_all(fd, data)
    os.ftruncate(fd, member.size)


def _usable(target: bytes) -> bytes:
    if b"\0" in target:
        raise OSError(errno.EINVAL, "its target holds a zero byte")
    return target


def _device(member: Member) -> int:
    try:
        return os.makedev(*member.device)
    except OverflowError:
        raise OSError(errno.EINVAL, "its device number is out of range") from None
