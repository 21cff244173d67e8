"""Optional dependencies."""

from collections.abc import Iterator
from contextlib import contextmanager

from dsarc.errors import DsarcError


class MissingExtraError(DsarcError, ImportError):
    pass


@contextmanager
def needing(extra: str, purpose: str) -> Iterator[None]:
    """Around imports that an extra provides."""
    try:
        yield
    except ImportError as error:
        raise MissingExtraError(
            f"{purpose} needs a package that is not installed. Run: pip install 'dsarc[{extra}]'"
        ) from error
