import os
import shutil

import pytest
from making import write_tree


@pytest.fixture
def packed(dsarc):
    (write_tree("home/data", {"a": b"one", "data/b": b"two"}) / "link").symlink_to("a")
    dsarc.pack("home/data")


@pytest.mark.parametrize("folder", ["home/data", "home/data/", "home", "renamed"])
def test_the_folder_or_its_parent_matches(dsarc, packed, folder):
    shutil.copytree("home/data", "renamed", symlinks=True)
    assert "the same as" in dsarc("verify", "a.dsa", "--against", folder).err


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda: write_tree("home/data", {"new": b""}), "home/data/new: is not in the archive"),
        (lambda: write_tree("home/data", {"a": b"One"}), "home/data/a: has other bytes"),
        (lambda: write_tree("home/data", {"a": b"longer"}), "home/data/a: has 6 bytes, but 3"),
        (lambda: os.unlink("home/data/a"), "data/a: is only in the archive"),
        (lambda: os.unlink("home/data/link") or os.symlink("b", "home/data/link"), "another link"),
    ],
)
def test_each_difference_is_named(dsarc, packed, change, message):
    change()
    assert message in dsarc("verify", "a.dsa", "--against", "home/data", code=1).err
