"""How a reading command ends: a count of what it did, or one error for what it could not."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from itertools import islice

from dsarc.archive.options import Reporter
from dsarc.errors import DamagedError, DsarcError, cause, shown
from dsarc.members import Member

_MOST_LISTED = 3


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listing(paths: Collection[bytes]) -> str:
    """The first few, and how many more there are."""
    more = len(paths) - _MOST_LISTED
    first = ", ".join(map(shown, islice(paths, _MOST_LISTED)))
    return f"{first} and {more:,} more" if more > 0 else first


@dataclass(slots=True)
class Tally:
    reporter: Reporter
    verb: str = "restored"
    files: int = 0
    size: int = 0
    lost: list[Member] = field(default_factory=list)
    """To damage."""
    failed: int = 0
    """For any other reason."""

    def done(self, member: Member) -> None:
        self.files += member.has_content
        self.size += member.size

    def miss(self, member: Member, error: DamagedError | OSError) -> None:
        self.lost += [member] if isinstance(error, DamagedError) else []
        self.failed += isinstance(error, OSError)
        reason = cause(error) if isinstance(error, OSError) else error
        self.reporter.problem(f"{shown(member.path)}: not {self.verb}: {reason}")

    def conclude(self, archive: str, damage: Iterable[str]) -> None:
        missed = len(self.lost) + self.failed
        outcome = f"{counted(missed, 'file')} could not be {self.verb} (listed above)"
        if found := sorted(damage):
            if len(found) > _MOST_LISTED:
                found[_MOST_LISTED:] = [f"{len(found) - _MOST_LISTED:,} more faults"]
            if missed or self.files:
                found.append(outcome if missed else f"{counted(self.files, 'file')} {self.verb}")
            raise DamagedError(f"{archive}: {'; '.join(found)}. `dsarc repair` may help.")
        if missed:
            raise DsarcError(f"{archive}: {outcome}.")
