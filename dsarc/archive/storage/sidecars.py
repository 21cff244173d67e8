"""The files that writers keep beside an archive, and what becomes of those that a kill leaves."""

import os
import re
from contextlib import suppress

from blake3 import blake3

from dsarc.archive.options import Reporter
from dsarc.archive.storage import locks
from dsarc.errors import shown

PARTIAL = ".partial"
"""A `pack` in progress, which can be resumed."""
TEMPORARY = ".dsarc.tmp"
"""Any other file in progress that will take the archive's name."""
JOURNAL = ".journal"
TAIL = ".tail-"
"""Followed by an offset, it names a tail that was set aside."""

_LONGEST_NAME = 255
_RANDOM_TEMPORARY = re.compile(r"\.[0-9a-f]{8}\.tmp")
"""As format 1's first release named them. A user's copy could have such a name too."""


def beside(archive: str, ending: str) -> str:
    """It lies beside the archive's file, which a link may lead to."""
    path = os.path.realpath(archive) if os.path.islink(archive) else archive
    folder, name = os.path.split(os.fsencode(path))
    if len(name) + len(ending) > _LONGEST_NAME:
        name = b"%b-%b" % (name[:200], blake3(name).hexdigest(8).encode())
    return os.fsdecode(os.path.join(folder, name)) + ending


def working_files(archive: str) -> list[str]:
    return [beside(archive, ending) for ending in (PARTIAL, TEMPORARY, JOURNAL)]


def clear_leftovers(archive: str, reporter: Reporter, own: str = "") -> None:
    """Removes or names what killed writers left, and raises an error if a writer still runs.

    `own` is the ending of the file that the caller is writing.
    """
    for ending in (PARTIAL, TEMPORARY):
        if ending != own and os.path.isfile(path := beside(archive, ending)):
            _clear(path, ending, archive, reporter)
    for path, ending in _others(archive):
        if _RANDOM_TEMPORARY.fullmatch(ending):
            reporter.problem(f"{shown(path)} seems to be left from a command that did not finish")


def tails(archive: str) -> list[str]:
    return [path for path, ending in _others(archive) if ending.startswith(TAIL)]


def _clear(path: str, ending: str, archive: str, reporter: Reporter) -> None:
    said = f"{shown(path)} is left from a command that did not finish"
    try:
        with locks.holding(path, archive) as fd:
            if fd is not None and ending == PARTIAL:
                reporter.problem(f"{said}. `pack --resume` continues it, or you can delete it.")
            elif fd is not None:
                os.unlink(path)
                reporter.note(f"removed {shown(path)}, from a command that did not finish")
    except OSError:
        reporter.problem(f"{said}, unless that still runs")


def _others(archive: str) -> list[tuple[str, str]]:
    """The paths that begin with the archive's, each with the rest."""
    folder, name = os.path.split(beside(archive, ""))
    with suppress(OSError):
        names = sorted(own for own in os.listdir(folder or ".") if own.startswith(name))
        return [(os.path.join(folder, own), own.removeprefix(name)) for own in names]
    return []
