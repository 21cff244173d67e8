"""Makes the golden archives that are named, or else those that are missing."""

import argparse
from contextlib import ExitStack
from unittest.mock import patch

from tools.golden.archives import FOLDER, GOLDENS
from tools.golden.manifest import manifest
from tools.golden.packing import Made
from tools.golden.usage import features


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m tools.golden", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(GOLDENS))
    names = parser.parse_args().names
    if unknown := set(names).difference(GOLDENS):
        parser.error(f"there is no golden archive called {min(unknown)}")
    for name in names or [name for name in GOLDENS if not (FOLDER / f"{name}.dsa").exists()]:
        archive, generations = make(name)
        if missing := GOLDENS[name].features.difference(features(archive)):
            raise SystemExit(f"{name} would not show: {', '.join(sorted(missing))}")
        (FOLDER / f"{name}.dsa").write_bytes(archive)
        (FOLDER / f"{name}.json").write_text(manifest(generations))
        print(f"{name}.dsa: {len(archive):,} bytes")


def make(name: str) -> Made:
    with ExitStack() as patches:
        for target, value in GOLDENS[name].patches.items():
            patches.enter_context(patch(target, value))
        return GOLDENS[name].make()


if __name__ == "__main__":
    main()
