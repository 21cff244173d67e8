"""Where first inputs come from: the golden archives, and the makers that the tests use."""

import sys
from collections.abc import Iterator
from importlib import import_module
from typing import Any

import dsarc
from tools.fuzz.build import ROOT

GOLDEN = ROOT / "spec" / "golden"


def golden_files(*names: str) -> Iterator[bytes]:
    for name in names:
        with dsarc.open(GOLDEN / f"{name}.dsa") as archive:
            yield from map(archive.read, archive.names())


def maker(name: str) -> Any:
    if (folder := str(ROOT / "tests")) not in sys.path:
        sys.path.append(folder)
    return import_module(name)


def made_wrappers(*kinds: str) -> Iterator[bytes]:
    makers = (getattr(maker("making_wrappers"), kind) for kind in kinds)
    return (made.data for make in makers for made in make().values())
