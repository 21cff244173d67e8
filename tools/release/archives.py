"""Has the command line write the model file, the filter stream and each recipe's archive."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from tools.release import entries, manifest, recipes
from tools.release.command import run
from tools.release.recipes import Recipe, Removal

MODEL = "model.dsm"

_CHECKPOINT_RECORD = b"\xd5\xa7\x1c\x52k"
"""The marker and kind that start the record, as in spec/container.md."""


def write_all(folder: Path, scratch: Path) -> Iterator[tuple[str, dict[str, Any]]]:
    """Yields each archive's name and manifest, once the archive is written."""
    run("train", "-", "-o", folder / MODEL, stdin=entries.as_tar(recipes.training_set()))
    stream = recipes.filter_stream()
    (folder / "filter.dsa").write_bytes(run("filter", stdin=stream).out)
    yield "filter", {"stream": manifest.digest(stream)}
    for recipe in recipes.recipes():
        archive = folder / f"{recipe.name}.dsa"
        _write(recipe, archive, scratch)
        _require_coverage(recipe, archive)
        yield recipe.name, manifest.describe(recipe)


def _write(recipe: Recipe, archive: Path, scratch: Path) -> None:
    flags = [*recipe.flags, *(("--model", str(archive.with_name(MODEL))) * recipe.takes_model)]
    for step in recipe.generations:
        command = ("append", archive) if archive.exists() else ("pack", "-o", archive)
        if isinstance(step, Removal):
            run("rm", archive, *step.paths)
        elif "--no-metadata" in flags:  # Only then do real files tell nothing of the machine.
            entries.write(step, scratch)
            run(*command, scratch / step[0].path, *flags)
        else:
            run(*command, "-", *flags, stdin=entries.as_tar(step))


def _require_coverage(recipe: Recipe, archive: Path) -> None:
    shares = json.loads(run("info", archive, "--json").out)["shares"]
    missing = set(recipe.shares) - {share["kind"] for share in shares}
    if recipe.has_checkpoint and _CHECKPOINT_RECORD not in archive.read_bytes():
        missing.add("checkpoint")
    if {"--pixels", "--unordered"} & {*recipe.flags} and not _has_changed_file(recipe, archive):
        missing.add("changed file")
    if missing:
        raise RuntimeError(
            f"{archive.name} has no {', '.join(sorted(missing))}. Change its inputs in recipes.py."
        )


def _has_changed_file(recipe: Recipe, archive: Path) -> bool:
    steps = [step for step in recipe.generations if not isinstance(step, Removal)]
    files = (entry for entry in steps[-1] if entry.kind == "file")
    return any(run("cat", archive, entry.path).out != entry.data for entry in files)
