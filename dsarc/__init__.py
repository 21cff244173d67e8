"""An archiver for datasets and photo folders that gives every byte back.

    dsarc.pack("photos", "photos.dsa")
    with dsarc.open("photos.dsa") as archive:
        pixels = archive.array(archive.names()[0])

Only the names in `__all__` are public. Each is imported when it is first used.
"""

from typing import TYPE_CHECKING

from dsarc import forks  # noqa: F401 (its hooks must be in place before any late import)

if TYPE_CHECKING:
    from dsarc.archive.api import Unpacked, append, load, open, pack, save, unpack
    from dsarc.archive.commands.pack import Packed
    from dsarc.archive.options import Reporter
    from dsarc.archive.reading.arrays import StoredArray
    from dsarc.archive.reading.reader import Reader
    from dsarc.errors import (
        DamagedError,
        DsarcError,
        NoMemberError,
        SkippedError,
        TooNewError,
        UsageError,
    )
    from dsarc.integrations.loader import Loader

__all__ = [
    "DamagedError",
    "DsarcError",
    "Loader",
    "NoMemberError",
    "Packed",
    "Reader",
    "Reporter",
    "SkippedError",
    "StoredArray",
    "TooNewError",
    "Unpacked",
    "UsageError",
    "append",
    "load",
    "open",
    "pack",
    "save",
    "unpack",
]

_HOMES = {
    "Loader": "integrations.loader",
    "Packed": "archive.commands.pack",
    "Reader": "archive.reading.reader",
    "Reporter": "archive.options",
    "StoredArray": "archive.reading.arrays",
}

if not TYPE_CHECKING:  # or a type checker would accept any name

    def __getattr__(name: str) -> object:
        from importlib import import_module

        if name not in __all__:
            raise AttributeError(f"module 'dsarc' has no attribute {name!r}")
        home = "errors" if name.endswith("Error") else _HOMES.get(name, "archive.api")
        return getattr(import_module(f"dsarc.{home}"), name)

    def __dir__() -> list[str]:
        return __all__
