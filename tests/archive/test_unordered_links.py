"""Files that may depend on each other's order all keep it, unless they can move together."""

import json

import numpy as np
import pytest
from making import contents, npy, write_tree

import dsarc as api
from dsarc.archive.unordered.claims import WholeNumbers

FLAGS = ("--unordered", "--no-metadata", "--level", "fast")
RNG = np.random.default_rng(0)
JPEG = b"\xff\xd8\xff\xe0" + bytes(90)


def floats(*shape, order="C"):
    return npy(np.asarray(RNG.random(shape), order=order))


def whole(high, *shape):
    return npy(RNG.integers(0, high, shape))


def images(count):
    return npy(RNG.integers(0, 255, (count, 8, 8), np.uint8))


def text(lines):
    return "".join(f"{line}\n" for line in lines).encode()


def table(header, rows):
    return text([header, *(",".join(map(str, row)) for row in rows)])


def labels(count, header="label,weight"):
    rows = ((RNG.choice(["cat", "dog"]), round(RNG.random(), 3)) for _ in range(count))
    return table(header, rows)


def captions(count):
    return text(json.dumps({"caption": f"a cat w{n}"}) for n in RNG.permutation(count))


def mesh(header, faces):
    return {
        "vertices.csv": table("x,y,z", RNG.random((150, 3)).round(3)),
        "faces.csv": table(header, RNG.integers(0, 150, (faces, header.count(",") + 1))),
    }


SHARDS = {"x0.npy": floats(90, 8), "x1.npy": floats(60, 8)}
STACKS = {"x0.npy": images(90), "x1.npy": images(60)}
STACK = {"x.npy": images(150)}
PHOTOS = {f"{n:02}.jpg": JPEG for n in range(50)}
ONE_HOT = npy(np.eye(10)[RNG.integers(0, 10, 150)])
POSITIONS = RNG.permutation(150)[:40]

LINKED = {
    "classes for shards": SHARDS | {"y.npy": whole(10, 150)},
    "one-hot for shards": STACKS | {"y.npy": ONE_HOT},
    "floats for shards": STACKS | {"y.npy": floats(150)},
    "table for shards": STACKS | {"y.csv": labels(150)},
    "masks for shards": STACKS | {"masks.npy": images(150)},
    "group for shards": STACKS | {"y.npy": ONE_HOT, "y.csv": labels(150)},
    "table for tables": {"a.csv": labels(90), "b.csv": labels(60), "y.csv": labels(150, "y,p")},
    "five captions each": STACK | {"captions.jsonl": captions(750)},
    "flat boxes": STACK | {"boxes.npy": floats(600)},
    "float positions": STACK | {"split.npy": npy(POSITIONS.astype(float))},
    "chain": STACK | {"test_idx.npy": npy(POSITIONS), "held.npy": images(40)},
    "fortran shards": {
        "x0.npy": floats(90, 8, order="F"),
        "x1.npy": floats(60, 8, order="F"),
        "y.npy": whole(10, 150),
    },
    "few images": {"x.npy": images(10), "captions.jsonl": captions(50)},
    "ragged table": {"x.csv": labels(150) + b"end\n", "held.csv": text(POSITIONS)},
    "most photos": PHOTOS | {"y.npy": whole(10, 47)},
    "tables for photos": PHOTOS | {"a.csv": labels(30), "b.csv": labels(20)},
    "split tables": STACK | {"y0.csv": labels(90), "y1.csv": labels(60)},
    "split arrays": STACK | {"y0.npy": floats(90, 4), "y1.npy": floats(60, 4)},
    "short arrays": STACK | {f"y{n}.npy": floats(10) for n in range(15)},
    "short table": STACK | {"y.csv": text(["label", "cat", "dog"])},
    "fortran labels": STACK | {"y.npy": floats(147, 4, order="F")},
    "missing labels": STACK | {"y.csv": labels(147)},
    "missing in two files": STACK | {"y.csv": labels(147), "y.npy": whole(10, 147)},
    "mesh arrays": {"v.npy": floats(150, 3), "f.npy": whole(150, 296, 3)},
    "mesh tables": mesh("v1,v2,v3", 296),
    "torus": mesh("a,b,c,d", 150),
    "cubes": mesh("n1,n2,n3,n4,n5,n6,n7,n8", 100),
    "grid": {"a.csv": table(",".join(f"c{n}" for n in range(40)), RNG.random((30, 40)).round(2))},
    "float signal": {"a.npy": npy(np.sin(np.arange(800) / 9).astype("f4"))},
    "16-bit signal": {"a.npy": npy((np.sin(np.arange(800) / 9) * 9000).astype("i2"))},
    "two signals": {"a.npy": floats(800), "b.npy": floats(800)},
    "names of classes": {"classes.csv": labels(20)},
}
ORDINARY = {
    "shards": SHARDS,
    "stacks": STACKS,
    "unlabelled test set": SHARDS | {"y0.npy": whole(10, 90)},
    "regression": {"x.npy": floats(150, 64), "y.npy": floats(150)},
    "two data sets": STACK | {"y.npy": ONE_HOT, "a.npy": floats(70, 5), "b.npy": whole(3, 70)},
    "tables with labels": {"a.csv": labels(90), "y.npy": whole(3, 90), "b.csv": labels(60)},
    "unrelated tables": {"a.csv": labels(90), "b.csv": labels(60, "kind,size")},
    "wide whole numbers": {
        "a.csv": text(f"{n * 7 % 61},{n % 40},{n % 2},{n % 3},{n * n % 67}" for n in range(200)),
        "b.csv": labels(70),
    },
    "samples named for classes": {"ten_classes.npy": images(90)},
    "numbered features": {"a.csv": table("x1,x2,x3", RNG.random((90, 3)).round(3))},
    "half for training": {
        f"{name}{count}.npy": made
        for count in (100, 60, 40)
        for name, made in (("x", images(count)), ("y", whole(10, count)))
    },
}


def changed(dsarc, files):
    said = dsarc("pack", write_tree("data", files), "-o", "a.dsa", *FLAGS).err
    dsarc.unpack()
    return {name for name, data in contents("out/data").items() if data != files[name]}, said


@pytest.mark.parametrize("case", LINKED)
def test_linked_files_and_sequences_come_back_exact(dsarc, case):
    moved, said = changed(dsarc, LINKED[case])
    assert moved == set()
    assert "keeps its order" in said
    assert "new order" not in said


@pytest.mark.parametrize("case", ORDINARY)
def test_ordinary_files_move(dsarc, case):
    assert changed(dsarc, ORDINARY[case])[0] == ORDINARY[case].keys()


def test_a_link_holds_only_its_two_ends(dsarc):
    moved, said = changed(dsarc, LINKED["mesh tables"] | {"other.csv": labels(70)})
    assert moved == {"other.csv"}
    assert "data/faces.csv may label or refer to the rows of data/vertices.csv" in said


@pytest.mark.parametrize("name", ["classes.txt", "classes.csv"])
def test_labels_move_beside_a_long_list_of_their_classes(dsarc, name):
    classes = text(f"kind_{letter}" for letter in "qwertyuiopasdfghjklz")
    files = STACK | {"y.npy": whole(20, 150), name: classes}
    assert changed(dsarc, files)[0] == {"x.npy", "y.npy"}


def test_saved_shards_and_their_labels_stay_in_line(tmp_path):
    arrays = {"x0": RNG.random((90, 8)), "x1": RNG.random((60, 8)), "y": RNG.integers(0, 9, 150)}
    api.save(tmp_path / "a.dsa", arrays, unordered=True, level="fast")
    for name, array in arrays.items():
        assert np.array_equal(api.load(tmp_path / "a.dsa", name), array)


def test_a_sample_of_a_large_mesh_without_repeats_is_no_numbering():
    assert not WholeNumbers(7, 999_000, 1024, 1024).is_numbering(2_000_000)
    assert WholeNumbers(7, 999_000, 1024, 1024).is_numbering(1_000_000)
