import numpy as np
import pytest
from making import contents, frames, idx, npy, write_tree

COUNT = 90
IMAGES = np.concatenate([frames(COUNT // 3, 16, 16, seed) for seed in range(3)])[..., 0]
LABELS = np.repeat(np.arange(3), COUNT // 3)
FLAGS = ("--unordered", "--no-metadata")


def dataset(seed):
    order = np.random.default_rng(seed).permutation(COUNT)
    return {
        "x.npy": npy(IMAGES[order]),
        "y.npy": npy(LABELS[order]),
        "y-idx1": idx(LABELS[order].astype(np.uint8)),
        "rows.csv": b"\r\n".join([b"row,label", *(b"%d,%d" % (row, LABELS[row]) for row in order)]),
        "README.txt": b"one\ntwo\n",
    }


def test_any_permutation_gives_the_same_smaller_archive_with_labels_in_line(dsarc):
    ordered = dsarc.pack(write_tree("data", dataset(0)), "--no-metadata")
    archive = dsarc.pack("data", *FLAGS)
    assert dsarc.pack(write_tree("data", dataset(1)), *FLAGS, "--threads", 1) == archive
    assert len(archive) < len(ordered)
    dsarc.unpack()
    files = contents("out/data")
    header, *lines = files["rows.csv"].split(b"\r\n")
    rows = [int(line.split(b",")[0]) for line in lines]
    assert (header, sorted(rows), files["README.txt"]) == (
        b"row,label",
        [*range(COUNT)],
        b"one\ntwo\n",
    )
    assert (files["x.npy"], files["y.npy"]) == (npy(IMAGES[rows]), npy(LABELS[rows]))
    assert files["y-idx1"] == idx(LABELS[rows].astype(np.uint8))


@pytest.mark.parametrize(
    ("name", "data"),
    [
        ("y.npz", b"PK labels"),
        ("labels", b"cat\n" * COUNT),
        ("y.bin", bytes(COUNT)),
        ("row.csv", b",".join([b"10"] * COUNT)),
        ("row.npy", npy(np.ones((1, COUNT)))),
        ("y.npy", npy(np.asfortranarray(np.ones((COUNT, 2))))),
        ("y.csv", b'"unclosed\n' + b"1\n" * (COUNT - 1)),
        ("y.txt", b"1\n\n" * COUNT),
        ("y.txt", b"3 1 4\n2 7 1\n" * (COUNT // 6)),
    ],
)
def test_rows_stay_put_if_their_labels_might_not_follow(dsarc, name, data):
    files = {"x.npy": dataset(0)["x.npy"], name: data}
    result = dsarc("pack", write_tree("data", files), "-o", "a.dsa", *FLAGS)
    assert "x.npy keeps its order" in result.err
    assert name in result.err
    dsarc.unpack()
    assert contents("out/data") == files


def test_the_rows_of_a_single_image_are_never_moved(dsarc):
    files = {"grey.npy": npy(IMAGES[0]), "rgb.npy": npy(IMAGES[:3].transpose(1, 2, 0).copy())}
    dsarc.pack(write_tree("data", files), *FLAGS)
    dsarc.unpack()
    assert contents("out/data") == files
