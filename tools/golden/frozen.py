"""The hashes of the golden archives and their manifests, as `sha256sum --check` reads them."""

import hashlib

from tools.golden.archives import FOLDER

SUMS = FOLDER / "SHA256SUMS"


def frozen() -> dict[str, str]:
    return {name: digest for digest, name in map(str.split, SUMS.read_text().splitlines())}


def freeze(*names: str) -> None:
    sums = frozen() | {name: digest_of(name) for name in names}
    SUMS.write_text("".join(f"{sums[name]}  {name}\n" for name in sorted(sums)))


def digest_of(name: str) -> str:
    return hashlib.sha256((FOLDER / name).read_bytes()).hexdigest()
