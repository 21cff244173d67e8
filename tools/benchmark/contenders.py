"""The commands that are measured: dsarc, and the table of its peers."""

import os
import shutil
import sys
import sysconfig
from collections.abc import Sequence
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path

from tools.benchmark.cases import files_in
from tools.benchmark.errors import BenchmarkError

SOURCE, ARCHIVE = "{source}", "{archive}"
ROOT = Path(__file__).parents[2]
_SUITED_SHARE = 0.9
_RASTERS = (".png", ".pgm", ".ppm", ".npy")


@dataclass(frozen=True, slots=True, kw_only=True)
class Contender:
    """`pack` runs beside the source folder, and `unpack` recreates that folder where it runs."""

    title: str
    pack: tuple[str, ...]
    unpack: tuple[str, ...]
    exact: bool = True
    """Whether images come back in the same bytes, and not only with the same pixels."""
    suffixes: tuple[str, ...] = ()
    """The file types it is made for. A general-purpose peer has none."""
    modules: tuple[str, ...] = ()
    programs: tuple[str, ...] = ()

    def missing(self) -> list[str]:
        modules = [name for name in self.modules if not find_spec(name)]
        return modules + [name for name in self.programs if not shutil.which(name)]


def dsarc(level: str, flags: Sequence[str], threads: int = 1) -> Contender:
    program, shared = dsarc_program(), ("--quiet", "--threads", str(threads))
    return Contender(
        title=f"dsarc {level}",
        pack=(program, "pack", SOURCE, "-o", ARCHIVE, "--level", level, *flags, *shared),
        unpack=(program, "unpack", ARCHIVE, *shared),
        exact="--pixels" not in flags,
    )


def dsarc_program() -> str:
    program = shutil.which("dsarc", path=sysconfig.get_path("scripts")) or shutil.which("dsarc")
    if not program:
        raise BenchmarkError("the dsarc command is not installed. Run tools/demo first.")
    return program


def suited_peers(source: Path) -> list[str]:
    """The keys of the peers that can take this corpus. The first is its main peer."""
    sizes = [(name.suffix.lower(), (source / name).stat().st_size) for name in files_in(source)]
    enough = _SUITED_SHARE * sum(size for _, size in sizes)
    return [
        key
        for key, peer in PEERS.items()
        if not peer.suffixes or sum(size for kind, size in sizes if kind in peer.suffixes) > enough
    ]


def _wrapped(module: str, *arguments: str) -> tuple[str, ...]:
    path = os.pathsep.join(filter(None, [str(ROOT), os.environ.get("PYTHONPATH")]))
    # NumPy's idle BLAS threads would otherwise be charged to the peer.
    environment = ("env", f"PYTHONPATH={path}", "OPENBLAS_NUM_THREADS=1")
    return (*environment, sys.executable, "-P", "-m", f"tools.benchmark.peers.{module}", *arguments)


def _jpeg_xl(effort: int) -> Contender:
    return Contender(
        title=f"JPEG XL effort {effort}",
        pack=_wrapped("jpeg_xl", "pack", ARCHIVE, SOURCE, str(effort)),
        unpack=_wrapped("jpeg_xl", "unpack", ARCHIVE),
        exact=False,
        suffixes=_RASTERS,
        modules=("imagecodecs",),
    )


def _tar(program: str, level: str) -> Contender:
    tar = ("tar", f"--use-compress-program={program} {level} -T1")
    return Contender(
        title=f"tar + {program} {level}",
        pack=(*tar, "--sort=name", "-cf", ARCHIVE, SOURCE),
        unpack=(*tar, "-xf", ARCHIVE),
        programs=("tar", program),
    )


PEERS = {
    "jxl7": _jpeg_xl(7),
    "jxl3": _jpeg_xl(3),
    "lepton": Contender(
        title="Lepton",
        pack=_wrapped("lepton", "pack", ARCHIVE, SOURCE),
        unpack=_wrapped("lepton", "unpack", ARCHIVE),
        suffixes=(".jpg", ".jpeg"),
        modules=("lepton_jpeg_python",),
    ),
    "xz": _tar("xz", "-9"),
    "zstd": _tar("zstd", "-19"),
    "zpaq": Contender(
        title="zpaq -m5",
        pack=("zpaq", "add", ARCHIVE, SOURCE, "-m5", "-t1"),
        unpack=("zpaq", "extract", ARCHIVE, "-t1"),
        programs=("zpaq",),
    ),
}
