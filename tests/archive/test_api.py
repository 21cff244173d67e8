import os
import pickle
import subprocess
import sys
from pathlib import Path

import making
import numpy as np
import pytest

import dsarc
from dsarc.archive.chunks import intake
from dsarc.cli.main import main


@pytest.fixture(autouse=True)
def data(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return making.write_tree("data", {"a.txt": b"one", "sub/b.txt": b"two", "c.tmp": b"three"})


def test_importing_dsarc_imports_only_its_fork_hooks():
    code = "import sys; old = {*sys.modules}; import dsarc; print(*{*sys.modules} - old)"
    root = Path(dsarc.__file__).parent.parent
    # -S skips an editable install's finder, which has imports of its own.
    imported = subprocess.check_output([sys.executable, "-S", "-c", code], cwd=root)
    names = imported.decode().split()
    foreign = [name for name in names if name.partition(".")[0] not in sys.stdlib_module_names]
    assert sorted(foreign) == ["dsarc", "dsarc.forks"]


def test_every_public_name_is_there_and_no_other():
    assert [getattr(dsarc, name).__name__ for name in dir(dsarc)] == dsarc.__all__
    assert not hasattr(dsarc, "PackOptions")


def test_pack_append_and_unpack_take_one_path_or_several(data):
    done = dsarc.pack(data, Path("a.dsa"), exclude="*.tmp")
    assert (done.files, done.size, done.written) == (2, 6, os.path.getsize("a.dsa"))
    assert dsarc.append("a.dsa", iter(["data", data / "a.txt"])).generation == 2
    assert dsarc.unpack("a.dsa", Path("out")) == dsarc.Unpacked(files=4, size=14)
    assert making.contents("out/data") == making.contents(data)
    dsarc.unpack("a.dsa", "first", members="data/*.t??", generation=1)
    assert making.contents("first/data") == {"a.txt": b"one", "sub/b.txt": b"two"}


def test_options_give_the_archive_that_their_flags_give():
    dsarc.pack("data", "a.dsa", level="fast", metadata=False, parity=5, exclude=["*.tmp"])
    main("pack data -o b.dsa --level fast --no-metadata --parity 5 --exclude *.tmp".split())  # noqa: SIM905
    assert Path("a.dsa").read_bytes() == Path("b.dsa").read_bytes()


@pytest.mark.parametrize(
    "options",
    [
        {"level": "max"},
        {"threads": 0},
        {"parity": 101},
        {"files_from": "list.txt"},
        {"scheduler": 1},
    ],
)
def test_a_bad_option_is_refused_before_anything_is_written(options):
    with pytest.raises(dsarc.UsageError, match=next(iter(options))):
        dsarc.pack("data", "a.dsa", **options)
    assert os.listdir() == ["data"]


def test_a_misspelt_option_or_no_path_is_refused():
    with pytest.raises(TypeError, match="no option 'no_verify'"):
        dsarc.pack("data", "a.dsa", no_verify=True)
    with pytest.raises(dsarc.UsageError, match="nothing to pack"):
        dsarc.pack([], "a.dsa")
    with pytest.raises(dsarc.UsageError, match="members is empty"):
        dsarc.unpack("a.dsa", members=[])


def test_skipped_files_raise_once_the_archive_is_written(caplog):
    with pytest.raises(dsarc.SkippedError, match="gone") as raised:
        dsarc.pack([], "a.dsa", files_from=["data/a.txt", "data/gone"])
    assert dsarc.open("a.dsa").names() == ["data/a.txt"]
    assert pickle.loads(pickle.dumps(raised.value)).skipped == tuple(caplog.messages)
    done = dsarc.append("a.dsa", "data", files_from=["lost"], ignore_failed_read=True)
    assert done.skipped == (caplog.messages[1],)


def test_a_file_that_changes_is_reported_by_append(monkeypatch):
    dsarc.pack("data/sub", "a.dsa")
    monkeypatch.setattr(intake.SourceReader, "has_changed", lambda _: True)
    with pytest.raises(dsarc.SkippedError, match="changed while it was read"):
        dsarc.append("a.dsa", "data/a.txt")


def test_save_replaces_and_load_gives_a_real_array():
    dsarc.save("a.dsa", [1, 2, 3])
    dsarc.save("a.dsa", array := np.linspace(0, 1, 12).reshape(3, 4))
    loaded = dsarc.load("a.dsa")
    assert type(loaded) is np.ndarray and loaded.flags.writeable
    np.testing.assert_array_equal(loaded, array, strict=True)


def test_named_arrays_are_loaded_by_name():
    dsarc.save("a.dsa", {"x": np.eye(2), "y": np.arange(2)}, level="fast")
    assert dsarc.load("a.dsa", "y").tolist() == dsarc.load("a.dsa", "y.npy").tolist() == [0, 1]
    with pytest.raises(dsarc.UsageError, match=r"2 files.*x\.npy"):
        dsarc.load("a.dsa")


@pytest.mark.parametrize(
    "arrays",
    [
        *({}, {"a/b": [1]}, {"": [1]}, {"\ud800": [1]}, {"x": [1], "x.npy": [2]}),
        *([None], [[1], [1, 2]], np.ma.array([1, 2], mask=[0, 1])),
    ],
)
def test_save_refuses_what_load_would_not_give_back(arrays):
    with pytest.raises(dsarc.UsageError):
        dsarc.save("a.dsa", arrays)


def test_save_names_a_key_that_is_too_long():
    with pytest.raises(dsarc.UsageError, match="kkk' cannot be written"):
        dsarc.save("a.dsa", {"k" * 300: [1]})


@pytest.mark.filterwarnings("ignore:Stored array in format")
@pytest.mark.parametrize("name", ["n" * 1200, "n" * 2000, "n" * 8000, "日" * 2000], ids=range(4))
def test_an_array_with_a_long_header_is_loaded(name):
    array = np.arange(30, dtype="u1").view([(f"{name}{n}", "u1") for n in range(10)])
    dsarc.save("a.dsa", array, level="fast")
    np.testing.assert_array_equal(dsarc.load("a.dsa"), array, strict=True)


@pytest.mark.filterwarnings("ignore:Stored array in format")
def test_a_header_past_the_limit_is_neither_saved_nor_parsed():
    array = np.zeros(1, [("n" * 10**6, "u1")])
    with pytest.raises(dsarc.UsageError, match="too many fields"):
        dsarc.save("a.dsa", array)
    np.save("x.npy", array)
    dsarc.pack("x.npy", "a.dsa", level="fast")
    with pytest.raises(dsarc.DsarcError, match="longer than 1 MB"):
        dsarc.load("a.dsa")


def test_only_the_archive_may_be_at_a_url():
    dsarc.pack("data", b"a.dsa")
    with pytest.raises(dsarc.UsageError, match="local folder"):
        dsarc.unpack("a.dsa", "memory://out")
    with pytest.raises(dsarc.UsageError, match="only local files"):
        dsarc.append("a.dsa", "memory://in")
    dsarc.unpack(b"a.dsa", "file://out")
    assert sorted(os.listdir()) == ["a.dsa", "data", "out"]


def test_a_reader_of_a_file_url_is_unpickled_in_another_folder():
    dsarc.pack("data", "a.dsa")
    pickled = pickle.dumps(dsarc.open("file://a.dsa"))
    os.chdir("data")
    with pickle.loads(pickled).open("data/a.txt") as file:
        assert (file.read(), file.mode) == (b"one", "rb")


def test_reading_refuses_options_of_the_wrong_type():
    with pytest.raises(dsarc.UsageError, match="cache_bytes"):
        dsarc.open("a.dsa", cache_bytes="1GB")
    with pytest.raises(dsarc.UsageError, match="scheduler takes an address"):
        dsarc.unpack("a.dsa", scheduler=object())
