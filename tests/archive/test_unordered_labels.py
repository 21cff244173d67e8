"""Rows move only if every file that could hold their labels is understood."""

import base64
import gzip
import json
import os
import pickle
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from making import contents, idx, npy, picture, png, write_tree

from dsarc.archive.reading.opening import open_catalog
from dsarc.archive.unordered import examining

COUNT = 120
FLAGS = ("--unordered", "--no-metadata", "--level", "fast")
LABELS = np.random.default_rng(0).integers(0, 10, COUNT)
PICKED = np.random.default_rng(1).permutation(COUNT)[:30]
WORDS = np.array(["ant", "bee", "cat", "dog", "eel", "fox", "gnu", "hen", "owl", "yak"])


def images(labels):
    grain = np.random.default_rng(len(labels)).integers(0, 8, (len(labels), 12, 12))
    return (labels[:, None, None] * 20 + grain).astype(np.uint8)


def text(lines):
    return "".join(f"{line}\n" for line in lines).encode()


def database():
    with closing(sqlite3.connect(":memory:")) as connection:
        connection.execute("create table labels (y)")
        connection.executemany("insert into labels values (?)", zip(LABELS.tolist(), strict=True))
        return connection.serialize()


SAMPLES = {
    "x.npy": npy(images(LABELS)),
    "x.csv": text(["size,colour", *(f"{n * 37 % 101}.5,{WORDS[n % 7]}" for n in range(COUNT))]),
}
HIDDEN = {
    "y.p": pickle.dumps(LABELS),
    "y": pickle.dumps(LABELS.tolist(), 0),
    "picked.txt": pickle.dumps([3, 17], 0),
    "python2.npy": npy(LABELS).replace(b"(120,), } ", b"(120L,), }"),
    "two.npy": npy(np.arange(3) / 7) + npy(LABELS),
    "objects.npy": npy(np.array({"y": LABELS})),
    "string.npy": npy(np.array("".join(map(str, LABELS)))),
    "folded.npy": npy(LABELS.reshape(10, 12) / 7),
    "flat.npy": npy(np.eye(10)[LABELS].ravel()),
    "bits.npy": npy(np.packbits(LABELS > 4)),
    "bits.bin": np.packbits(LABELS > 4).tobytes(),
    "bits.txt": base64.b64encode(LABELS.astype(np.uint8)),
    "wide.raw": (LABELS + 65).astype("<u2").tobytes(),
    "y.z": gzip.compress(LABELS.tobytes()),
    "y.db": database(),
    "y.xml": text(["<all>", *(f"<y>{word}</y>" for word in WORDS[LABELS]), "</all>"]),
    "y.yaml": text(["labels:", "  train:", *(f"  - {word}" for word in WORDS[LABELS])]),
    "y.json": json.dumps({"labels": WORDS[LABELS].tolist()}).encode(),
    "runs.txt": b"cat 60\ndog 60\n",
    "README.md": text(["# Labels", "", "Here they are: " + ", ".join(WORDS[LABELS])]),
    "README": text(["Labels", "", *(f"- this one is a {word}" for word in WORDS[LABELS]), "Bye"]),
    "captions.txt": text(["Captions", "by me", *(f"This is a fine {w}." for w in WORDS[LABELS])]),
    "y.png": png(LABELS.astype(np.uint8).reshape(1, -1, 1)),
    "held.npy": npy(PICKED),
    "held-floats.npy": npy(PICKED.astype(float)),
    "few.npy": npy(PICKED[:3]),
    "held.txt": text(PICKED),
    "held.csv": text(PICKED),
    "few.csv": text(PICKED[:3]),
    "split.json": json.dumps({"test": PICKED[:3].tolist()}).encode(),
    "some.csv": text(["row,label", *(f"{n},{WORDS[LABELS[n]]}" for n in PICKED)]),
    "some.jsonl": text(json.dumps({"index": n, "y": "cat"}) for n in PICKED.tolist()),
    "links.npy": npy(np.random.default_rng(0).integers(0, COUNT, (300, 2))),
    "nearest.npy": npy(np.random.default_rng(0).integers(0, COUNT, (COUNT, 5))),
    "perm.npy": npy(np.random.default_rng(0).permutation(COUNT)),
}
HIDDEN_FROM_ARRAYS = {
    "boxes.csv": text(["image,x,y,w", *(f"{n // 3},1.5,{n}.5,2.5" for n in range(50))]),
    "keyed.csv": text(["index,label", *(f"{n * 7 % COUNT},{n % 3}" for n in range(COUNT))]),
    "thrice.csv": text(["word,score", *(f"{WORDS[n % 9]},{n}.5" for n in range(3 * COUNT))]),
}
SENTENCE = "You may use these files as you like, provided that you keep clause {} of this notice."
HARMLESS = {
    "README.md": b"# Animals\n\n120 images of 12x12 pixels in 10 classes.\n\n- x.npy\n- y.npy\n",
    "LICENSE": text(f"{SENTENCE.format(n)}\n{SENTENCE.format('a')}\n" for n in range(200)),
    "notes.txt": text(SENTENCE.format(n) for n in range(5)),
    "classes.txt": text(WORDS),
    "mean.npy": npy(np.array([0.4, 0.5, 0.6])),
    "preview.png": png(picture()),
    "photo.jpg": b"\xff\xd8\xff\xe0" + bytes(900),
    "empty": b"",
}


def pack(dsarc, files, code=0):
    said = dsarc("pack", write_tree("data", files), "-o", "a.dsa", *FLAGS, code=code).err
    dsarc.unpack()
    return said


def permuted():
    with open_catalog("a.dsa") as catalog:
        return {os.path.basename(m.path).decode() for m in catalog.members.values() if m.permuted}


def assert_kept(dsarc, files, name, other):
    said = [line for line in pack(dsarc, files).splitlines() if "keeps its order" in line]
    assert any(other in line for line in said)
    assert contents("out/data")[name] == files[name]
    assert name not in permuted()


@pytest.mark.parametrize("name", SAMPLES)
@pytest.mark.parametrize("other", HIDDEN)
def test_rows_stay_beside_a_file_that_may_label_them(dsarc, name, other):
    assert_kept(dsarc, {name: SAMPLES[name], other: HIDDEN[other]}, name, other)


@pytest.mark.parametrize("other", HIDDEN_FROM_ARRAYS)
def test_an_array_stays_beside_a_table_that_may_refer_to_it(dsarc, other):
    files = {"x.npy": SAMPLES["x.npy"], other: HIDDEN_FROM_ARRAYS[other]}
    assert_kept(dsarc, files, "x.npy", other)


def test_a_column_that_only_sounds_like_positions_stops_no_table(dsarc):
    weather = text(["uv_index,heat", *(f"{n % 9},{n}.5" for n in range(50))])
    pack(dsarc, {"x.csv": SAMPLES["x.csv"], "weather.csv": weather})
    assert permuted() == {"x.csv", "weather.csv"}


def test_arrays_stay_if_one_file_labels_them_in_turn(dsarc):
    both = text(["word,score", *(f"{WORDS[n % 9]},{n}.5" for n in range(COUNT + 50))])
    files = {"x.npy": SAMPLES["x.npy"], "z.npy": npy(images(LABELS[:50])), "y.csv": both}
    assert_kept(dsarc, files, "x.npy", "y.csv")


def test_labels_of_as_many_files_stay_unless_they_name_them(dsarc):
    files = {f"pictures/{n:03}.png": png(picture(4, 4, 1, n)) for n in range(20)}
    assert_kept(dsarc, files | {"y.npy": npy(LABELS[:20])}, "y.npy", "000.png")
    Path("data/y.npy").unlink()
    Path("a.dsa").unlink()
    pack(dsarc, {"y.csv": text(["file,y", *(f"{n:03}.png,{LABELS[n]}" for n in range(20))])})
    assert permuted() == {"y.csv"}


@pytest.mark.parametrize(("target", "moves"), [("../y.npy", False), ("x.npy", True)])
def test_a_link_must_lead_to_a_packed_file(dsarc, target, moves):
    write_tree("data", {"../y.npy": npy(LABELS)})
    os.symlink(target, "data/link")
    said = pack(dsarc, {"x.npy": SAMPLES["x.npy"]})
    assert ("link may hold its labels" not in said) == moves
    assert permuted() == ({"x.npy"} if moves else set())


def test_rows_stay_beside_a_file_that_cannot_be_read(dsarc, monkeypatch):
    reader = examining.SourceReader

    def refusing(source):
        if source.location.endswith(b"y.npy"):
            raise PermissionError
        return reader(source)

    monkeypatch.setattr(examining, "SourceReader", refusing)
    assert_kept(dsarc, {"x.npy": SAMPLES["x.npy"], "y.npy": npy(LABELS)}, "x.npy", "y.npy")


def test_rows_stay_if_a_file_was_left_out(dsarc):
    write_tree(".", {"x.npy": SAMPLES["x.npy"], "list": b"x.npy\ny.npy\n"})
    said = dsarc("pack", "--files-from", "list", "-o", "a.dsa", *FLAGS, code=None).err
    assert "x.npy keeps its order: a file that was left out" in said
    assert permuted() == set()


SAVED = {
    "y.npy": npy,
    "one-hot.npy": lambda y: npy(np.eye(10)[y]),
    "words.npy": lambda y: npy(WORDS[y]),
    "y-idx1-ubyte": lambda y: idx(y.astype(np.uint8)),
    "y.csv": text,
    "y.txt": text,
    "words.txt": lambda y: text(WORDS[y]),
    "words.csv": lambda y: text(["label", *WORDS[y]]),
    "both.csv": lambda y: text(["label,name", *(f"{n},{WORDS[n]}" for n in y)]),
    "one-hot.csv": lambda y: text(",".join(map(str, row)) for row in np.eye(10, dtype=int)[y]),
    "y.jsonl": lambda y: text(json.dumps({"label": n}) for n in y.tolist()),
}


@pytest.mark.parametrize("name", SAVED)
def test_train_and_test_sets_move_with_their_labels_beside_documents(dsarc, name):
    sets = {"train": LABELS, "test": LABELS[:60][::-1]}
    files = dict(HARMLESS)
    for part, labels in sets.items():
        files |= {f"{part}-x.npy": npy(images(labels)), f"{part}-{name}": SAVED[name](labels)}
    pack(dsarc, files)
    assert permuted() == files.keys() - HARMLESS.keys()
    for part in sets:
        labels = np.load(f"out/data/{part}-x.npy")[:, 0, 0] // 20
        assert contents("out/data")[f"{part}-{name}"] == SAVED[name](labels.astype(int))


def test_hard_links_are_moved_and_marked_with_their_file(dsarc):
    write_tree("data", {"x.npy": SAMPLES["x.npy"], "y.npy": npy(LABELS)})
    os.link("data/y.npy", "data/z.bin")
    pack(dsarc, {})
    assert permuted() == {"x.npy", "y.npy", "z.bin"}
    assert os.path.samefile("out/data/y.npy", "out/data/z.bin")
    assert (np.load("out/data/x.npy")[:, 0, 0] // 20 == np.load("out/data/z.bin")).all()


def test_rows_that_are_in_order_already_are_marked_too(dsarc):
    first = dsarc.pack(write_tree("data", {"x.csv": SAMPLES["x.csv"]}), *FLAGS)
    dsarc.unpack()
    assert dsarc.pack("out/data", *FLAGS) == first
    assert permuted() == {"x.csv"}
