"""Writes a folder for tests/released/, with the dsarc that this interpreter has installed."""

import argparse
import json
import os
import shutil
import sys
import tempfile
from pathlib import Path

from tools.release import archives, checksums, command, interface


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m tools.release", description=__doc__)
    parser.add_argument("folder", type=Path, help="the folder to make; it must not exist")
    target: Path = parser.parse_args().folder
    if os.path.lexists(target):
        sys.exit(f"{target} already exists. A release is recorded once, so name a new folder.")
    if not sys.flags.safe_path:
        del sys.path[0]  # Otherwise the checkout's dsarc would hide the installed one.
    import dsarc

    print(f"Recording the dsarc in {Path(dsarc.__file__).parent}", file=sys.stderr)
    with tempfile.TemporaryDirectory() as temporary:
        staged, scratch = Path(temporary, "release"), Path(temporary, "scratch")
        staged.mkdir()
        scratch.mkdir()
        _write_json(staged / "interface.json", interface.describe(command.run, scratch))
        for name, manifest in archives.write_all(staged, scratch):
            _write_json(staged / f"{name}.json", manifest)
        (staged / checksums.NAME).write_text(checksums.listing(staged))
        shutil.copytree(staged, target)


def _write_json(path: Path, value: object) -> None:
    """Gives a line to each entry three levels down, which keeps the files short and searchable."""

    def lines(item: object, depth: int) -> str:
        if not isinstance(item, dict) or not item or depth == 3:
            return json.dumps(item)
        indent = " " * depth
        rows = (f"{indent} {json.dumps(key)}: {lines(v, depth + 1)}" for key, v in item.items())
        return "{\n" + ",\n".join(rows) + f"\n{indent}}}"

    path.write_text(lines(value, 0) + "\n")


if __name__ == "__main__":
    main()
