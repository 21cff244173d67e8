"""The archives that a release writes: their inputs, their flags and what they must exercise."""

from dataclasses import dataclass, replace

from tools.release import contents
from tools.release.entries import Entry, Owner, as_tar, folder


@dataclass(frozen=True)
class Removal:
    paths: tuple[str, ...]


@dataclass(frozen=True)
class Recipe:
    name: str
    generations: list[list[Entry] | Removal]
    flags: tuple[str, ...] = ()
    shares: tuple[str, ...] = ()
    """The kinds that `dsarc info` must show, or the inputs have missed the code they are for."""
    takes_model: bool = False
    has_checkpoint: bool = False


def training_set() -> list[Entry]:
    return folder("sample", contents.photographs(100, 4) | contents.jpegs(100, 12))


def filter_stream() -> bytes:
    files = {"a.txt": contents.text(1), "b.png": contents.drawing(), "c.csv": contents.table(9)}
    return as_tar(folder("stream", files))


def recipes() -> list[Recipe]:
    notes = {"a.txt": contents.text(1), "b.txt": contents.text(2)}
    graphics = {"drawing.png": contents.drawing(), "depth.png": contents.depth_map()}
    tables = {
        "a.csv": contents.table(1),
        "b.jsonl": contents.json_lines(1),
        "c.npy": contents.array(1),
        "ids.txt": contents.sorted_integers(1),
    }
    containers = {
        "a.zip": contents.zipped({"t.csv": contents.table(2), "a.txt": contents.text(3)}),
        "b.csv.gz": contents.gzipped(contents.table(3)),
        "c.tar": as_tar(folder("inner", contents.photographs(1, 2))),
        "d.npz": contents.zipped({"x.npy": contents.array(2)}),
        "e.bmp": contents.image(contents.pixels(3), "BMP"),
        "f.tif": contents.image(contents.pixels(4), "TIFF"),
    }
    mixed = notes | graphics | contents.jpegs(1, 12) | {"t.csv": contents.table(4)}
    odd = {f"{seed}.png": contents.oddly_deflated_png(seed) for seed in range(2)}
    shuffled = {"rows.csv": contents.shuffled_table(5), "labels.npy": contents.array(3, 700)}
    return [
        Recipe("generations", _generations()),
        Recipe(
            "parity",
            [folder("first", notes), folder("second", {"t.csv": contents.table(6)})],
            ("--parity", "10"),
            ("parity",),
        ),
        Recipe(
            "images",
            [folder("images", contents.photographs(1)), folder("graphics", graphics)],
            shares=("images", "graphics", "models"),
        ),
        Recipe("jpegs", [folder("jpegs", contents.jpegs(1, 12))], shares=("jpeg", "models")),
        Recipe("tables", [folder("tables", tables)], shares=("tables", "lists")),
        Recipe("containers", [folder("containers", containers)], shares=("containers",)),
        Recipe(
            "fast",
            [folder("fast", mixed | contents.photographs(20))],
            ("--level", "fast"),
            ("images", "jpeg", "tables"),
        ),
        Recipe(
            "best",
            [folder("best", mixed | contents.photographs(40, 1))],
            ("--level", "best"),
            ("bytes", "images", "jpeg", "tables"),
        ),
        Recipe("pixels", [folder("pixels", odd)], ("--pixels",), ("graphics",)),
        Recipe(
            "pixels-fast",
            [folder("pixels", contents.photographs(80))],
            ("--pixels", "--level", "fast"),
            ("images",),
        ),
        Recipe("unordered", [folder("unordered", shuffled)], ("--unordered",), ("tables",)),
        Recipe("no-metadata", [_links("bare")], ("--no-metadata",)),
        Recipe(
            "with-model",
            [folder("reused", contents.photographs(60) | contents.jpegs(60, 12))],
            shares=("images", "jpeg", "models"),
            takes_model=True,
        ),
        Recipe(
            "checkpoint",
            [folder("large", notes | {"large.bin": contents.large()})],
            has_checkpoint=True,
        ),
    ]


def _links(top: str) -> list[Entry]:
    return [
        *folder(top, {"a.txt": contents.text(1), "copy.txt": contents.text(1), "empty": b""}),
        Entry(f"{top}/run.sh", b"#!/bin/sh\n", mode=0o755),
        Entry(f"{top}/hard", kind="hard_link", target=f"{top}/a.txt"),
        Entry(f"{top}/soft", kind="symlink", target="a.txt", mode=0o777),
        Entry(f"{top}/dangling", kind="symlink", target="../nowhere", mode=0o777),
        *folder(f"{top}/hollow", {}),
    ]


def _generations() -> list[list[Entry] | Removal]:
    names = ("two words", "line\nbreak", "back\\slash", "-dash", "[a]*?", "日本語", "\udcff\udcfe")
    tagged = Entry(
        "home/tagged",
        contents.text(2),
        mode=0o600,
        mtime_ns=1,
        owner=Owner(3_000_000, 43001, "", ""),
        attributes={"user.colour": "green", "user.binary": "\0\udcff"},
    )
    first = [
        *_links("home"),
        *folder("home/odd", {name: contents.text(n, 5) for n, name in enumerate(names)}),
        *folder("home/old", {"gone.txt": contents.text(3)}),
        Entry("home/" + "long" * 60, b"long\n"),
        Entry("home/pipe", kind="fifo"),
        tagged,
    ]
    second = [
        Entry("home/copy.txt", contents.text(4), mtime_ns=1_700_000_000 * 10**9),
        Entry("home/new.txt", contents.text(5)),
        replace(tagged, mode=0o640, attributes={"user.colour": "red"}),
    ]
    removal = Removal(("home/old", "home/soft", "home/new.txt"))
    return [first, second, removal, [Entry("home/back.txt", contents.text(3))]]
