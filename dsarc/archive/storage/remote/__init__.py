"""Archives at URLs. Importing this needs the `fsspec` extra."""

from dsarc.extras import needing

with needing("fsspec", "an archive at a URL"):
    import fsspec  # noqa: F401
