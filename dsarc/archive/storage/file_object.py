"""An archive in a Python file object that can seek."""

import io
import os
import threading
from typing import IO

from dsarc.archive.storage.file import ArchiveFile
from dsarc.errors import DsarcError, UsageError, cause, shown


class ObjectFile(ArchiveFile):
    """The object stays its owner's to close."""

    def __init__(self, file: IO[bytes]) -> None:
        names = (getattr(file, attribute, None) for attribute in ("name", "path"))
        self.fd, self.name = -1, next((n for n in names if isinstance(n, str)), "the file object")
        if isinstance(file, io.TextIOBase) or not (file.readable() and file.seekable()):
            raise UsageError(f"{shown(self.name)} must be open in mode 'rb', and able to seek")
        file.seek(0, os.SEEK_END)
        self._file, self.size = file, file.tell()
        self._locks: dict[int, threading.Lock] = {}
        """One for each process, since a fork may leave the parent's held."""

    @property
    def written_ns(self) -> int:
        return 0

    def read_at(self, offset: int, size: int) -> bytes:
        parts, end = [], min(offset + size, self.size)
        while 0 <= offset < end:
            try:
                parts.append(self._read_some(offset, end - offset))
            except OSError as error:
                raise DsarcError(f"{shown(self.name)}: {cause(error)}") from error
            if not parts[-1]:
                raise DsarcError(f"{shown(self.name)} has become shorter since it was opened")
            offset += len(parts[-1])
        return b"".join(parts)

    def _read_some(self, offset: int, size: int) -> bytes:
        if isinstance(getattr(self._file, "raw", self._file), io.FileIO):
            return os.pread(self._file.fileno(), size, offset)  # Children share its position.
        with self._locks.setdefault(os.getpid(), threading.Lock()):
            self._file.seek(offset)
            return self._file.read(size)
