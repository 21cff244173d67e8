import gzip
import random
import tarfile
import tracemalloc
import zipfile

import making_wrappers as making
import numpy as np
import pytest
import zstandard
from PIL import Image

from dsarc.kernels import KernelError
from dsarc.media.piece import Piece, RecipeError
from dsarc.media.wrapped import Wrapped, part_bytes
from dsarc.media.wrappers import is_wrapper, join, unwrap, unwrap_stream

ROOM = 1 << 22
MADE = making.every_wrapper()
every_wrapper = pytest.mark.parametrize("name", MADE)


def parts_of(wrapped):
    return [part_bytes(part) for part in wrapped.parts]


def checked(wrapped):
    data = wrapped.data
    assert join(wrapped.wrapper, wrapped.recipe, parts_of(wrapped), len(data)) == data
    return wrapped


def streamed(data, stretch, room=ROOM):
    found = list(unwrap_stream(lambda at, size: data[at : at + size], len(data), stretch, room))
    assert b"".join(checked(s).data if isinstance(s, Wrapped) else s for s in found) == data
    wrapped = [each for each in found if isinstance(each, Wrapped)]
    assert all(len(w.recipe) + sum(map(len, parts_of(w))) <= room for w in wrapped)
    return wrapped


def samples_of(piece):
    return np.frombuffer(piece.pixels, f"<u{piece.shape.depth}").reshape(piece.shape[:4])


def damaged(data, rng):
    """Most changes fall near the ends, where the structure is."""
    if rng.random() < 0.15:
        return data[: rng.randrange(len(data))]
    out = bytearray(data)
    for _ in range(rng.randint(1, 3)):
        reach = min(len(out), rng.choice([30, 250, len(out)]))
        out[rng.randrange(-reach, reach)] = rng.choice([0, 1, 0xAA, 255, rng.randrange(256)])
    return bytes(out)


@every_wrapper
def test_a_wrapper_gives_what_was_put_in_it_and_joins_exactly(name):
    data, expected = MADE[name]
    assert is_wrapper(data[:512])
    for part, wanted in zip(checked(unwrap(data, ROOM)).parts, expected, strict=True):
        if isinstance(wanted, bytes):
            assert not isinstance(part, Piece) and part == wanted
        else:
            _, height, width, _ = wanted.shape
            assert np.array_equal(samples_of(part)[:, :height, :width], wanted)


@every_wrapper
@pytest.mark.parametrize(("stretch", "room"), [(1, ROOM), (2000, ROOM), (500, 2500), (ROOM, 300)])
def test_stretches_cover_the_file_and_join_alone(name, stretch, room):
    assert streamed(MADE[name].data, stretch, room) or room < ROOM


@every_wrapper
def test_a_damaged_wrapper_is_refused_or_joins_exactly(name):
    rng = random.Random(name)
    for _ in range(30):
        data = damaged(MADE[name].data, rng)
        if wrapped := unwrap(data, ROOM):
            assert checked(wrapped).data == data
        streamed(data, 1500)


@every_wrapper
def test_a_damaged_recipe_raises_only_what_it_should(name):
    rng, wrapped = random.Random(name), unwrap(MADE[name].data, ROOM)
    for _ in range(100):
        wrapper = rng.choice([wrapped.wrapper, wrapped.wrapper, rng.randrange(7)])
        try:
            joined = join(wrapper, damaged(wrapped.recipe, rng), parts_of(wrapped), 30_000)
        except (RecipeError, KernelError):
            continue
        assert len(joined) <= 30_000


@every_wrapper
def test_room_is_never_passed(name):
    wrapped = unwrap(MADE[name].data, ROOM)
    assert not unwrap(wrapped.data, len(wrapped.recipe) + sum(map(len, parts_of(wrapped))) - 1)
    with pytest.raises((RecipeError, KernelError)):
        join(wrapped.wrapper, wrapped.recipe, parts_of(wrapped), len(wrapped.data) - 1)


def test_what_expands_too_far_is_refused_before_it_is_held():
    zeros = np.zeros((1, 2000, 4000, 1), "u1")
    files = [
        gzip.compress(zeros),
        making.zip_of([zeros]),
        making.tiff_of(zeros, compression="zlib"),
    ]
    tracemalloc.start()
    try:
        assert not any(unwrap(data, 100_000) or streamed(data, 1000, 100_000) for data in files)
        assert tracemalloc.get_traced_memory()[1] < 1_000_000
    finally:
        tracemalloc.stop()


def test_a_file_with_nothing_to_take_out_is_not_unwrapped():
    photo = making.saved(Image.new("RGB", (16, 16)), "TIFF", compression="jpeg")
    empty = [gzip.compress(b""), making.tar_of([]), making.zip_of([b""])]
    for data in [b"", b"BM", b"II*\0", making.text(0), bytes(2048), photo, *empty]:
        assert unwrap(data, ROOM) is None
        assert not streamed(data, 100)


def test_an_encrypted_member_stays_literal():
    data = bytearray(making.zip_of([b"first", b"second"], zipfile.ZIP_STORED))
    data[data.index(b"PK\1\2") + 8] |= 1
    assert checked(unwrap(bytes(data), ROOM)).parts == [b"second"]


def test_a_sparse_member_stays_literal_and_a_pax_size_is_obeyed():
    def member(stated, content, **records):
        info = tarfile.TarInfo("name")
        info.size, info.pax_headers = stated, records
        return info.tobuf() + content.ljust(512, b"\0")

    data = member(3, b"map", **{"GNU.sparse.major": "1"}) + member(0, b"whole", size="5")
    assert checked(unwrap(data, ROOM)).parts == [b"whole"]


def test_a_strip_that_does_not_decode_stays_literal_among_the_others():
    image = making.pixels((1, 16, 40, 1))
    data = making.tiff_of(image, compression="zlib", rowsperstrip=4)
    wrapped = checked(unwrap(data[:-1] + bytes([data[-1] ^ 1]), ROOM))
    assert np.array_equal(samples_of(wrapped.parts[0]), image[:, :12])


def test_archives_are_cut_between_members_and_a_huge_one_is_passed_over():
    files = [making.text(seed) for seed in range(12)]
    for make in (making.tar_of, making.zip_of):
        found = streamed(make([*files[:5], bytes(50_000), *files[5:]]), 6000, 20_000)
        assert len(found) > 3
        assert [part for wrapped in found for part in wrapped.parts] == files


@pytest.mark.parametrize(
    ("shape", "options", "axis"),
    [((12, 16, 32, 1), {"rowsperstrip": 4}, 0), ((1, 160, 48, 1), {"tile": (16, 16)}, 1)],
)
def test_a_tiff_is_cut_between_pages_or_rows_of_tiles(shape, options, axis):
    images = making.pixels(shape)
    found = streamed(making.tiff_of(images, **options), 3000)
    assert len(found) > 1
    assert np.array_equal(np.concatenate([samples_of(w.parts[0]) for w in found], axis), images)


@pytest.mark.parametrize(
    "make",
    [
        making.tar_of,
        making.zip_of,
        making.bgzip,
        lambda files: making.zip_of(files, descriptors=True, wide=True),
    ],
)
def test_a_member_costs_few_bytes_of_recipe(make):
    wrapped = checked(unwrap(make([making.text(seed, 99 + seed) for seed in range(200)]), ROOM))
    assert len(zstandard.compress(wrapped.recipe, 9)) < 8 * 200


def test_text_that_looks_blanked_comes_back():
    data = making.gzip_member(making.text(0))[:-8] + b"\xaa" * 8
    checked(unwrap(data, ROOM))
