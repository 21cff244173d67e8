import numpy as np
import pytest
from making import idx, npy, picture, pnm

from dsarc.media import samples
from dsarc.media.kinds import JOINERS, Splitter

STACK = np.stack([picture(10, 12, 3, seed) for seed in range(7)])
DEEP = STACK.astype("<u2") * 251
SIGNED = (DEEP.astype(int) - 32768).astype("<i2")
SLICE = picture(64, 70, 1).astype("<u2")[None] * 199
PAM = b"P7\nWIDTH 12\nHEIGHT 10\n# note\nDEPTH %d\nMAXVAL %d\nTUPLTYPE RGB\nENDHDR\n"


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
        (PAM % (3, 255) + STACK[0].tobytes(), STACK[:1]),
        (pnm(STACK[0]) + b"\n", STACK[:1]),
        (pnm(STACK[0, ..., :1]), STACK[:1, ..., :1]),
    ],
    ids=lambda _: "",
)
def test_images_are_found_in_every_layout(data, expected):
    [piece] = split(data)
    assert (piece.shape, bytes(piece.pixels)) == ((*expected.shape, 1), expected.tobytes())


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
        b"P5 4 4 65535\n" + bytes(31),
        b"P5 4 4 65536\n" + bytes(32),
        PAM % (5, 255) + bytes(600),
        PAM.replace(b"WIDTH", b"OTHER") % (1, 255) + bytes(120),
        npy(np.zeros((1000, 63), "<u2")),
        npy(np.zeros((63, 1000), "<i2")),
        npy(np.zeros((64, 64), "<f2")),
        b"\0\0\x08\x03",
    ],
    ids=lambda _: "",
)
def test_what_is_not_a_stack_of_images_is_left_whole(data):
    assert split(data) == []


@pytest.mark.parametrize(
    ("data", "expected"),
    [
        *((npy(DEEP.astype(kind)), DEEP) for kind in ("<u2", ">u2")),
        *((npy(SIGNED.astype(kind)), DEEP) for kind in ("<i2", ">i2")),
        (npy(SIGNED.astype(">i2").transpose(0, 3, 1, 2).copy()), DEEP),
        (npy(DEEP.T), DEEP),
        (npy(DEEP[..., 0]), DEEP[..., :1]),
        (npy(SLICE[0, ..., 0]), SLICE),
        (b"\0\0\x0b" + idx(SIGNED.astype(">i2"))[3:], DEEP),
        (b"P6 12 10 65535\n" + DEEP[0].astype(">u2").tobytes(), DEEP[:1]),
        (b"P5 70 64 256\n" + SLICE.astype(">u2").tobytes() + b"\n", SLICE),
        (PAM % (2, 65535) + DEEP[0, ..., :2].astype(">u2").tobytes(), DEEP[:1, ..., :2]),
    ],
    ids=lambda _: "",
)
def test_16_bit_samples_become_unsigned_and_little_endian(data, expected):
    [piece] = split(data)
    assert (piece.shape, bytes(piece.pixels)) == ((*expected.shape, 2), expected.tobytes())


def test_a_row_larger_than_a_piece_is_a_piece(monkeypatch):
    monkeypatch.setattr(samples, "_MAX_IMAGE", 100)
    monkeypatch.setattr(samples, "_PIECE_BYTES", 80)
    assert [piece.shape for piece in split(npy(SLICE[0, ..., 0]))] == [(1, 1, 70, 1, 2)] * 64


@pytest.mark.parametrize("stack", [STACK, SIGNED.astype(">i2")])
@pytest.mark.parametrize("axes", [(0, 1, 2, 3), (0, 3, 1, 2)])
def test_an_image_larger_than_a_block_is_cut_into_strips(stack, axes, monkeypatch):
    array = stack.transpose(axes).copy()
    monkeypatch.setattr(samples, "_MAX_IMAGE", 100)
    monkeypatch.setattr(samples, "_PIECE_BYTES", 80)
    assert max(piece.shape.total_bytes for piece in split(npy(array))) <= 80
