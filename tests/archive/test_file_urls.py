import os
from pathlib import Path

import pytest

from dsarc.archive.storage.urls import local_path


@pytest.mark.parametrize(
    ("url", "path"),
    [
        ("file://{}/my%20data/a.dsa", "my data/a.dsa"),
        ("file://{}/my%20data/new%23%ff", "my data/new#\udcff"),
        ("file://localhost{}/my data/a.dsa", "my data/a.dsa"),
        ("FILE://LOCALHOST{}/my%20data/a.dsa#part", "my data/a.dsa"),
        ("file:{}/my%20data/a.dsa?x=1", "my data/a.dsa"),
        ("file://{}/a%41", "a%41"),
        ("file://{}/a%2541", "a%41"),
        ("file://{}/50%25/new", "50%25/new"),
        ("file://{}/aA#1", "aA#1"),
        ("file://{}/new#1", "new#1"),
        ("file://{}/new%00", "new%00"),
        ("{}/my%20data/a.dsa", "my%20data/a.dsa"),
    ],
)
def test_a_file_url_is_decoded_unless_it_names_a_file_as_it_is(tmp_path, url, path):
    for name in ("my data/a.dsa", "a%41", "aA", "aA#1", "50%25/a"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).touch()
    assert local_path(url.format(tmp_path)) == f"{tmp_path}/{path}"


def test_an_archive_is_written_at_its_decoded_name(dsarc):
    Path("x").write_bytes(b"x")
    url = f"file://localhost{os.getcwd()}/my%20a.dsa"
    dsarc("pack", "x", "-o", url, "--level", "fast")
    dsarc("compact", url, "--level", "fast")
    assert dsarc.names(archive="my a.dsa") == dsarc.names(archive=f"{url}#1") == ["x"]
    for command in (("pack", "x"), ("repair", "my a.dsa")):
        Path("b").write_bytes(b"kept")
        assert "%23" in dsarc(*command, "-fo", f"file://{os.getcwd()}/b#1", code=2).err
        assert Path("b").read_bytes() == b"kept"
