"""What is fuzzed: a module for each target."""

from collections.abc import Iterable
from importlib import import_module
from random import Random
from typing import Protocol, cast

NAMES = "container", "codecs", "deflate", "png", "jpeg", "tiff", "tables", "tar"


class Target(Protocol):
    def seeds(self) -> Iterable[bytes]: ...

    def mutate(self, data: bytes, random: Random) -> bytes:
        """Mostly with the checksums put right."""

    def run(self, data: bytes) -> bool:
        """Raises on a fault. Returns whether the input got past the parser's first checks."""


def load(name: str) -> Target:
    return cast(Target, import_module(f"{__name__}.{name}"))
