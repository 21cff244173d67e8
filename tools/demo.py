"""Round-trips scikit-learn's digits and two photos through the `dsarc` command."""

import struct
import subprocess
import sys
import tempfile
import zlib
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from sklearn.datasets import load_digits, load_sample_images

COMMANDS = ("pack sample -o sample.dsa", "ls sample.dsa", "unpack sample.dsa -o restored")
_SUB_FILTER = 1
_TRUECOLOUR = 2


def main(dsarc: str) -> None:
    with tempfile.TemporaryDirectory(prefix="dsarc-demo-") as scratch:
        folder = Path(scratch)
        write_sample(folder / "sample")
        for command in COMMANDS:
            print(f"\n$ dsarc {command}", flush=True)
            if code := subprocess.run([dsarc, *command.split()], cwd=folder).returncode:
                sys.exit(code)
        original = _contents(folder / "sample")
        if _contents(folder / "restored" / "sample") != original:
            sys.exit("demo: the restored files differ from the originals.")
        print(f"\nAll {len(original)} files came back byte for byte.")


def write_sample(folder: Path) -> None:
    folder.mkdir()
    digits, photos = load_digits(), load_sample_images()
    np.save(folder / "digits.npy", digits.images.astype(np.uint8))
    np.save(folder / "labels.npy", digits.target.astype(np.uint8))
    for name, pixels in zip(photos.filenames, photos.images, strict=True):
        (folder / f"{Path(name).stem}.png").write_bytes(_png(pixels))


def _png(pixels: NDArray[np.uint8]) -> bytes:
    """An RGB PNG by stock zlib. Pillow's wheels use zlib-ng, whose streams dsarc stores whole."""
    height, width, _ = pixels.shape
    differences = np.diff(pixels, axis=1, prepend=np.uint8(0)).reshape(height, -1)
    rows = np.insert(differences, 0, _SUB_FILTER, axis=1)
    return (
        b"\x89PNG\r\n\x1a\n"
        + _chunk(b"IHDR", struct.pack(">IIBB3x", width, height, 8, _TRUECOLOUR))
        + _chunk(b"IDAT", zlib.compress(rows.tobytes(), 6))
        + _chunk(b"IEND", b"")
    )


def _chunk(kind: bytes, body: bytes) -> bytes:
    return struct.pack(">I", len(body)) + kind + body + struct.pack(">I", zlib.crc32(kind + body))


def _contents(folder: Path) -> dict[str, bytes]:
    return {path.name: path.read_bytes() for path in folder.iterdir()}


if __name__ == "__main__":
    main(sys.argv[1])
