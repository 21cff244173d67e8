"""The corpora in a folder, and the ways in which each is packed."""

import random
import shutil
import tarfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from tools.benchmark.errors import BenchmarkError

_TARBALL = ".tar.xz"
_FAST = ("fast",)


@dataclass(frozen=True, slots=True)
class Case:
    corpus: str
    flags: tuple[str, ...] = ()
    shuffled: bool = False
    """The files swap names, so that the order of the names tells nothing."""
    alone: bool = False
    """Each file is packed into an archive of its own."""
    peers: tuple[str, ...] = ()
    """The keys of its peers, the main one first. Without any, its file types decide."""
    time_peer: str | None = None
    """The key of a peer whose time to pack is the unit of both time ratios."""
    levels: tuple[str, ...] = ("default",)
    """Those that are measured unless others are asked for."""

    @property
    def is_for_fast(self) -> bool:
        """It sets the fast level beside peers as quick, and has no other use."""
        return self.levels == _FAST

    @property
    def title(self) -> str:
        notes = [", names shuffled"] * self.shuffled + [", each file alone"] * self.alone
        notes += [", fast"] * self.is_for_fast
        return " ".join([self.corpus, *self.flags]) + "".join(notes)


_IMAGE_PEERS = ("jxl7", "xz", "zstd")
KNOWN_CASES = (
    Case("mnist-npy", peers=("jxl7",)),
    Case("mnist-npy", peers=("jxl3",), levels=_FAST),
    Case("mnist-png", peers=("jxl7",)),
    Case("cifar-png", peers=("jxl7",)),
    Case("cifar-png", ("--pixels",), peers=("jxl3",), levels=_FAST),
    Case("kodak", peers=_IMAGE_PEERS),
    Case("kodak", ("--pixels",), peers=("jxl3",), levels=_FAST),
    Case("frames-grey", peers=("jxl7",)),
    Case("frames-grey", shuffled=True, peers=("jxl7",)),
    Case("jpeg-web", levels=("default", "fast")),
    Case("jpeg-camera", levels=("default", "fast")),
    Case("depth16", peers=_IMAGE_PEERS),
    Case("screenshots", peers=_IMAGE_PEERS),
    Case("waterloo", peers=_IMAGE_PEERS),
    Case("png-wild", peers=_IMAGE_PEERS),
    Case("tiff-wild", peers=("xz", "zstd")),
    Case("tables", alone=True, peers=("zpaq", "xz-alone", "parquet")),
    Case("tables", alone=True, peers=("xz-alone", "parquet"), levels=_FAST),
    Case("tables", peers=("xz",), levels=_FAST),
    Case("int-lists", peers=("zpaq", "gzip"), time_peer="gzip"),
    Case("bytes", alone=True, peers=("zpaq",), levels=("best",)),
    Case("noise", peers=("zstd3",)),
)


def find_cases(folder: Path, names: Sequence[str]) -> list[Case]:
    """The cases of the named corpora, or of all in `folder` with the known ones first."""
    present = {
        path.name.removesuffix(_TARBALL)
        for path in folder.iterdir()
        if path.is_dir() or path.name.endswith(_TARBALL)
    }
    if missing := [name for name in names if name not in present]:
        raise BenchmarkError(f"{folder} has no corpus named {', '.join(missing)}")
    if not present:
        raise BenchmarkError(f"{folder} holds no folders or {_TARBALL} files")
    known = [case.corpus for case in KNOWN_CASES if case.corpus in present]
    return [
        case
        for name in dict.fromkeys(names or [*known, *sorted(present)])
        for case in [case for case in KNOWN_CASES if case.corpus == name] or [Case(name)]
    ]


def stage(case: Case, folder: Path, scratch: Path) -> Path:
    """The folder that holds the case's files, made under `scratch` if need be."""
    source = (folder / case.corpus).resolve()
    if not source.is_dir():
        source = _extract(folder / (case.corpus + _TARBALL), scratch / "extracted" / case.corpus)
    return _shuffle_names(source, scratch / "shuffled" / case.corpus) if case.shuffled else source


def files_in(source: Path) -> list[Path]:
    """The files below `source`, relative to it and sorted. A file holds itself, as `.`."""
    paths = [source, *source.rglob("*")]
    return sorted(path.relative_to(source) for path in paths if path.is_file())


def _extract(tarball: Path, target: Path) -> Path:
    with tarfile.open(tarball) as tar:
        tar.extractall(target, filter="data")
    inner = target / target.name
    return inner if list(target.iterdir()) == [inner] and inner.is_dir() else target


def _shuffle_names(source: Path, target: Path) -> Path:
    names = files_in(source)
    for old, new in zip(names, random.Random(0).sample(names, len(names)), strict=True):
        (target / new).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy2(source / old, target / new)
    return target
