"""A slow decoder that is written to be read. It shares only the schemas and limits with dsarc."""

from spec.reference.columns import FormatError
from spec.reference.container import Member, read_archive

__all__ = ["FormatError", "Member", "read_archive"]
