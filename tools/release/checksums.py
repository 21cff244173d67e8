"""The list that keeps a recorded release from being changed, in the format of `sha256sum`."""

from hashlib import sha256
from pathlib import Path

NAME = "SHA256SUMS"


def listing(folder: Path) -> str:
    files = sorted(path for path in folder.iterdir() if path.name != NAME)
    return "".join(f"{sha256(path.read_bytes()).hexdigest()}  {path.name}\n" for path in files)
