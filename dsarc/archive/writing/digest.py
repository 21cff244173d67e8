"""The content digest of members that are already stored."""

from collections.abc import Iterable, Iterator

from dsarc.archive.reading.contents import Contents
from dsarc.errors import DamagedError
from dsarc.format.names import EMPTY_HASH, WHOLE_FINGERPRINT, digest_term
from dsarc.members import Member


def stated_hash(member: Member) -> bytes | None:
    """The hash of its content, if that is known without decoding."""
    if not member.size:
        return EMPTY_HASH
    return member.fingerprint if len(member.fingerprint) == WHOLE_FINGERPRINT else None


def stored_hashes(
    members: Iterable[Member], contents: Contents
) -> Iterator[tuple[Member, bytes | DamagedError]]:
    """It decodes only the contents that are too small to have their hash beside their name."""
    unstated = []
    for member in members:
        if content_hash := stated_hash(member):
            yield member, content_hash
        else:
            unstated.append(member)
    yield from contents.hashes(unstated)


def sum_of_terms(members: Iterable[Member], contents: Contents) -> tuple[int, bool]:
    """Their part of the content digest, and whether all of them could be counted."""
    total, is_exact = 0, True
    for member, found in stored_hashes(members, contents):
        if isinstance(found, DamagedError):
            is_exact = False
        else:
            total += digest_term(member, found)
    return total, is_exact
