import operator
import os
import warnings

import ml_dtypes
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dsarc
from dsarc.archive.reading import arrays

RECORD = np.dtype([("a", "<i2"), ("b", ">f4", (2,)), ("c", [("d", "S3")])])
KEPT = [
    *("?", "b", "B", ">i2", "q", "Q", "e", "f", ">d", "g", "F", "G"),
    *("S3", "U2", "V4", "S0", "U0", "M8[ns]", ">M8[D]", "m8[3s]", "M8"),
    RECORD,
    np.dtype("u1,f8", align=True),
    np.dtype([(("title", "name"), "i4")]),
    np.dtype({"names": ["a"], "formats": ["u1"], "offsets": [2], "itemsize": 8}),
    np.dtype([]),
]
REFUSED = [
    *(ml_dtypes.bfloat16, ml_dtypes.float8_e5m2, ml_dtypes.float8_e4m3fn, ml_dtypes.int4),
    [("a", ml_dtypes.bfloat16, (2,))],
    [("a", "O")],
    {"names": ["a", "b"], "formats": ["u1", "u1"], "offsets": [1, 0]},
    *(["T"] if hasattr(np.dtypes, "StringDType") else []),
]
SAMPLES = {
    "false": np.array([False]),
    "whole": np.array(3),
    "real": np.array(2.5, "f4"),
    "one": np.array([[7]]),
    "empty": np.zeros((0, 2), int),
    "rows": np.arange(24).reshape(4, 3, 2),
    "columns": np.asfortranarray(np.arange(24).reshape(4, 3, 2)),
    "flags": np.array([True, False]),
    "text": np.array(["a", "bc"]),
    "records": np.zeros(2, RECORD),
    "days": np.array([1, 2], "M8[D]"),
}


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    dsarc.save(archive := tmp_path_factory.mktemp("arrays") / "a.dsa", SAMPLES, level="fast")
    with dsarc.open(archive) as reader:
        yield {name: reader.array(f"{name}.npy") for name in SAMPLES}


def answer(question, array):
    """The type and the value of the result, or the type of the error."""
    try:
        with warnings.catch_warnings(action="ignore"):
            result = question(array)
    except Exception as error:
        return type(error)
    return type(result), repr(result), getattr(result, "dtype", None), np.shape(result)


def test_every_type_of_numpys_own_comes_back():
    saved = {}
    for number, kind in enumerate(map(np.dtype, KEPT)):
        for shape in (), (0, 3), (3, 2):
            data = np.arange(6 * max(kind.itemsize, 1), dtype="u1") % 2
            is_filled = kind.kind != "U" and kind.str[1:] != "M8" and kind.itemsize
            array = np.ndarray(shape, kind, data) if is_filled else np.zeros(shape, kind)
            saved[f"{number} {shape}"] = array.T
    dsarc.save("a.dsa", saved, level="fast")
    for key, array in saved.items():
        loaded = dsarc.load("a.dsa", key)
        assert (loaded.dtype, loaded.shape) == (array.dtype, array.shape)
        assert loaded.tobytes() == array.tobytes() or loaded.tolist() == array.tolist()


@pytest.mark.parametrize("kind", REFUSED, ids=str)
def test_a_type_that_would_not_come_back_is_refused(kind):
    with pytest.raises(dsarc.UsageError, match="'x' h"):
        dsarc.save("a.dsa", {"x": np.zeros(3, kind)})
    assert not os.listdir()


def test_the_advice_for_bfloat16_gives_it_back():
    array = np.arange(6).astype(ml_dtypes.bfloat16)
    with pytest.raises(dsarc.UsageError, match=r"view\('V2'\)"):
        dsarc.save("a.dsa", array)
    dsarc.save("a.dsa", array.view("V2"))
    assert dsarc.load("a.dsa").view(ml_dtypes.bfloat16).tolist() == array.tolist()


def test_odd_keys_come_back():
    keys = [".", "..", "-", " ", "a\nb", "a\\nb", "*", "~", "é", "e\u0301", "\udcff", "x.npy"]
    dsarc.save("a.dsa", {key: number for number, key in enumerate(keys)}, level="fast")
    assert [dsarc.load("a.dsa", key) for key in keys] == [*range(len(keys))]


@pytest.mark.parametrize(
    "values",
    [
        {"é": 1, "\udcc3\udca9": 2},
        [np.ma.array([1, 2], mask=[0, 1])],
        np.ma.array(np.zeros(1, "i4,f4"), mask=[(0, 1)]),
    ],
    ids=["keys of the same bytes", "a mask in a list", "a masked field"],
)
def test_nothing_is_lost_in_silence(values):
    with pytest.raises(dsarc.UsageError):
        dsarc.save("a.dsa", values)


@pytest.mark.parametrize("name", SAMPLES)
def test_a_stored_array_answers_as_numpy_does(stored, name):
    questions = [
        *(bool, int, float, complex, operator.index, bytes, len, hash, operator.neg),
        *(np.sum, np.array, np.shape, np.transpose, np.nonzero),
        lambda x: repr([*x]),
        lambda x: repr([*reversed(x)]),
        lambda x: f"{x:.1f}",
        lambda x: (x == x, x != SAMPLES[name]),
        lambda x: SAMPLES[name] == x,
        lambda x: x == "a",
        lambda x: x != None,  # noqa: E711
        lambda x: x < 3,
        lambda x: x**2,
        lambda x: 2.5 * x,
        lambda x: 7 in x,
        lambda x: [0, 1] in x,
        lambda x: np.asarray(x, "f4"),
        lambda x: np.add(1, 1, out=np.zeros(2), where=x),
        lambda x: np.arange(50)[x],
        lambda x: x[x > 5],
        lambda x: x["a"],
    ]
    for number, question in enumerate(questions):
        assert answer(question, stored[name]) == answer(question, SAMPLES[name]), number


def test_a_ufunc_does_not_pretend_to_change_a_stored_array(stored):
    with pytest.raises(TypeError, match="read-only"):
        np.add.at(stored["rows"], 0, 1)


def test_iterating_in_fortran_order_reads_once(stored, monkeypatch):
    array, sizes = stored["columns"], []
    read = array._read
    monkeypatch.setattr(arrays, "_READ_BYTES", 48)
    monkeypatch.setattr(array, "_read", lambda at, size: sizes.append(size) or read(at, size))
    np.testing.assert_array_equal([*array], SAMPLES["columns"])
    assert sum(sizes) == array.nbytes


NUMBERS = st.integers(-5, 5)
BOUNDS = st.none() | NUMBERS
PARTS = st.one_of(
    NUMBERS,
    st.builds(slice, BOUNDS, BOUNDS, BOUNDS),
    st.lists(NUMBERS, max_size=3),
    st.lists(st.booleans(), max_size=4),
    st.sampled_from([None, ..., True, False, 1.0, "a", 2**63, 2**70, (0, 1), [[0], [1]], [[]]]),
    st.sampled_from([np.array(1), np.zeros(0), np.zeros(0, bool), np.ones((4, 3), bool)]),
    st.sampled_from([np.array([2**64 - 1], "u8"), np.int8(-1), range(2), slice(0.5)]),
)


@settings(max_examples=600)
@given(
    st.sampled_from(["rows", "columns", "flags"]), PARTS | st.lists(PARTS, max_size=4).map(tuple)
)
def test_any_index_gives_numpys_result_or_error(stored, name, key):
    question = operator.itemgetter(key)
    assert answer(question, stored[name]) == answer(question, SAMPLES[name])
