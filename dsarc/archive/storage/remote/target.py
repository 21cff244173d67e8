"""The place that an upload goes to, and what that upload may replace."""

import os
from contextlib import closing
from dataclasses import dataclass
from typing import Self

from dsarc.archive.storage.output import existing
from dsarc.archive.storage.remote.failures import DeniedError
from dsarc.archive.storage.remote.s3 import S3Store
from dsarc.archive.storage.remote.store import Store, Version, store_at
from dsarc.errors import DsarcError

_COMPARE_STEP = 16 << 20
_END_BYTES = 1 << 16


@dataclass(frozen=True, slots=True)
class Target:
    store: Store
    old: Version | None
    """What was there when the command began. Nothing else is replaced."""
    force: bool = True
    is_hidden: bool = False
    """Whether the user may not see if anything is there."""

    @classmethod
    def claimed(cls, url: str, force: bool) -> Self:
        """For a new archive."""
        store = store_at(url)
        store.require_writable()
        try:
            old = store.current()
        except DeniedError as error:
            if not force and not isinstance(store, S3Store):  # S3 itself refuses to overwrite
                raise DsarcError(
                    f"{error}. So dsarc cannot tell whether it exists. "
                    "Use --force to write it in any case."
                ) from None
            return cls(store, None, force, is_hidden=True)
        if old and not force:
            raise existing(url)
        return cls(store, old, force)

    def is_as_it_was(self) -> bool:
        try:
            return self.store.current() == self.old
        except DeniedError:
            if self.is_hidden:
                return True
            raise

    def require_as_it_was(self) -> None:
        if not self.is_as_it_was():
            raise self.taken()

    def taken(self) -> DsarcError:
        """The error for when another writer came first."""
        return self.store.changed() if self.force else existing(self.store.url)

    def bytes_held(self, file: str, only_end: bool = False) -> int:
        """The size of the object if `file` starts with it or equals it, and otherwise 0."""
        if not self.store.current():
            return 0
        with closing(store_at(self.store.url)) as store, open(file, "rb") as own:
            end = size = store.open()
            step = _END_BYTES  # two archives differ in their last commit, so that is read first
            while end:
                start = max(end - step, 0)
                if store.read(start, end) != os.pread(own.fileno(), end - start, start):
                    return 0
                end, step = 0 if only_end else start, _COMPARE_STEP
        return size

    def holds(self, file: str) -> bool:
        """An upload may have succeeded though its answer was lost, and this is how to tell."""
        found, size = self.store.current(), os.path.getsize(file)
        return found is not None and found.size == size == self.bytes_held(file)
