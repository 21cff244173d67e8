"""Makes and freezes the golden archives that are named, or else those that are new."""

import argparse
from contextlib import ExitStack
from unittest.mock import patch

from tools.golden.archives import FOLDER, GOLDENS
from tools.golden.frozen import freeze, frozen
from tools.golden.manifest import manifest
from tools.golden.packing import Made
from tools.golden.usage import features


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m tools.golden", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(GOLDENS))
    parser.add_argument(
        "--replace-frozen",
        action="store_true",
        help="overwrite archives that exist; never for a format that has been released",
    )
    arguments = parser.parse_args()
    kept = {name for name in GOLDENS if f"{name}.dsa" in frozen()}
    if unknown := set(arguments.names).difference(GOLDENS):
        parser.error(f"there is no golden archive called {min(unknown)}")
    if (old := kept.intersection(arguments.names)) and not arguments.replace_frozen:
        parser.error(f"{min(old)} is frozen. Add a new archive, or use --replace-frozen.")
    for name in arguments.names or [name for name in GOLDENS if name not in kept]:
        archive, generations = make(name)
        if missing := GOLDENS[name].features.difference(features(archive)):
            raise SystemExit(f"{name} would not show: {', '.join(sorted(missing))}")
        (FOLDER / f"{name}.dsa").write_bytes(archive)
        (FOLDER / f"{name}.json").write_text(manifest(generations))
        freeze(f"{name}.dsa", f"{name}.json")
        print(f"{name}.dsa: {len(archive):,} bytes")


def make(name: str) -> Made:
    with ExitStack() as patches:
        for target, value in GOLDENS[name].patches.items():
            patches.enter_context(patch(target, value))
        return GOLDENS[name].make()


if __name__ == "__main__":
    main()
