"""The whole public interface of a dsarc, as plain data."""

from pathlib import Path
from typing import Any

from tools.release import flags, json_keys, signatures
from tools.release.command import Run


def describe(run: Run, scratch: Path) -> dict[str, Any]:
    return {
        **signatures.describe(scratch),
        **flags.describe(run),
        "json": json_keys.describe(run, scratch),
    }
