"""Packs the same images with dsarc."""

import subprocess
import tempfile
from pathlib import Path

import numpy as np

from tools.benchmark.contenders import dsarc_program
from tools.papers.errors import PapersError
from tools.papers.images import Samples


def packed_size(images: Samples, level: str) -> int:
    """The size of a verified archive of the images as one array, which keeps their order."""
    with tempfile.TemporaryDirectory(prefix="dsarc-papers-") as scratch:
        array, archive = Path(scratch, "images.npy"), Path(scratch, "images.dsa")
        np.save(array, images[..., 0] if images.shape[3] == 1 else images)
        command = [dsarc_program(), "pack", str(array), "-o", str(archive), "--level", level]
        done = subprocess.run([*command, "--quiet"], capture_output=True, text=True)
        if done.returncode:
            raise PapersError(f"dsarc pack exited with {done.returncode}:\n{done.stderr.strip()}")
        return archive.stat().st_size
