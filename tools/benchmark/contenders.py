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
from tools.benchmark.compare import Check
from tools.benchmark.errors import BenchmarkError

SOURCE, ARCHIVE = "{source}", "{archive}"
ROOT = Path(__file__).parents[2]
_SUITED_SHARE = 0.9
_RASTERS = (".png", ".pgm", ".ppm", ".npy")


@dataclass(frozen=True, slots=True, kw_only=True)
class Contender:
    """`pack` runs beside the source folder or file, and `unpack` recreates that where it runs."""

    title: str
    pack: tuple[str, ...]
    unpack: tuple[str, ...]
    check: Check = Check.BYTES
    takes_folders: bool = True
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
        check=Check.PIXELS if "--pixels" in flags else Check.BYTES,
    )


def dsarc_program() -> str:
    program = shutil.which("dsarc", path=sysconfig.get_path("scripts")) or shutil.which("dsarc")
    if not program:
        raise BenchmarkError("the dsarc command is not installed. Run tools/demo first.")
    return program


def suited_peers(source: Path, alone: bool = False) -> list[str]:
    """The keys of the peers that can take this corpus. The first is the best suited."""
    sizes = [(name.suffix.lower(), (source / name).stat().st_size) for name in files_in(source)]
    enough = _SUITED_SHARE * sum(size for _, size in sizes)
    return [
        key
        for key, peer in PEERS.items()
        if alone or peer.takes_folders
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
        check=Check.PIXELS,
        suffixes=_RASTERS,
        modules=("imagecodecs",),
    )


def _tar(program: str, level: str, *options: str) -> Contender:
    tar = ("tar", f"--use-compress-program={' '.join([program, level, *options])}")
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
    "xz": _tar("xz", "-9", "-T1"),
    "zstd": _tar("zstd", "-19", "-T1"),
    "zstd3": _tar("zstd", "-3", "-T1"),
    "gzip": _tar("gzip", "-6"),
    "zpaq": Contender(
        title="zpaq -m5",
        pack=("zpaq", "add", ARCHIVE, SOURCE, "-m5", "-t1"),
        unpack=("zpaq", "extract", ARCHIVE, "-t1"),
        programs=("zpaq",),
    ),
    "xz-alone": Contender(
        title="xz -9",
        pack=("sh", "-c", 'exec xz -9 -T1 <"$1" >"$2"', "sh", SOURCE, ARCHIVE),
        unpack=("sh", "-c", 'exec xz -d -T1 <"$1" >"$2"', "sh", ARCHIVE, SOURCE),
        takes_folders=False,
        programs=("xz",),
    ),
    "parquet": Contender(
        title="Parquet + zstd -19 (values only)",
        pack=_wrapped("parquet", "pack", ARCHIVE, SOURCE),
        unpack=_wrapped("parquet", "unpack", ARCHIVE),
        check=Check.NAMES,
        suffixes=(".csv", ".jsonl"),
        modules=("pyarrow",),
    ),
}
