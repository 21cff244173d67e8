import numpy as np
import pytest
from making import idx, npy, picture, pnm

from dsarc.media import samples
from dsarc.media.kinds import JOINERS, Splitter

STACK = np.stack([picture(10, 12, 3, seed) for seed in range(7)])


def split(data):
    pieces = Splitter(False, False).split(data)
    assert not pieces or data == b"".join(
        JOINERS[p.medium](p.recipe, p.shape, p.pixels) for p in pieces
    )
    return pieces


@pytest.mark.parametrize(
    ("data", "expected"),
    [
        (npy(STACK), STACK),
        (npy(STACK.transpose(0, 3, 1, 2).copy()), STACK),
        (npy(STACK[..., 0]), STACK[..., :1]),
        (npy(STACK[0]), STACK[:1]),
        (npy(STACK[0, ..., 0]), STACK[:1, ..., :1]),
        (npy(STACK.T), STACK),
        (idx(STACK), STACK),
        (idx(STACK[..., 0]), STACK[..., :1]),
        (pnm(STACK[0]) + b"\n", STACK[:1]),
        (pnm(STACK[0, ..., :1]), STACK[:1, ..., :1]),
    ],
    ids=lambda _: "",
)
def test_images_are_found_in_every_layout(data, expected):
    [piece] = split(data)
    assert (piece.shape, bytes(piece.pixels)) == (expected.shape, expected.tobytes())


@pytest.mark.parametrize(
    "data",
    [
        npy(STACK)[:-1],
        npy(STACK[:0]),
        npy(STACK.astype(np.float32)),
        npy(np.arange(100, dtype=np.uint8)),
        npy(STACK).replace(b"shape", b"sh(pe"),
        npy(STACK).replace(b"(7,", b"(7."),
        b"P5 99999999 99999999 255\n",
        b"P5 4 4 65535\n" + bytes(32),
        b"\0\0\x08\x03",
    ],
    ids=lambda _: "",
)
def test_what_is_not_a_stack_of_images_is_left_whole(data):
    assert split(data) == []


@pytest.mark.parametrize("array", [STACK, STACK.transpose(0, 3, 1, 2).copy()])
def test_an_image_larger_than_a_block_is_cut_into_strips(array, monkeypatch):
    monkeypatch.setattr(samples, "_MAX_IMAGE", 100)
    monkeypatch.setattr(samples, "_PIECE_BYTES", 80)
    assert max(piece.shape.total_bytes for piece in split(npy(array))) <= 80
