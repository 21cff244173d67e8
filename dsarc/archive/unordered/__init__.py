"""`--unordered`: gives tables and arrays, and the files that go row for row with them, one order
that depends only on the set of rows."""

from dsarc.archive.unordered.appends import check_labels
from dsarc.archive.unordered.moving import in_canonical_order

__all__ = ["check_labels", "in_canonical_order"]
