"""Commands do what the user meant, and say what they did."""

import io
import json
import os
import subprocess
import sys
import tarfile
from pathlib import Path

import pytest
from making import contents, noise, write_tree

import dsarc as api


def pack_tar(dsarc, monkeypatch, entries, *command, code=0):
    with tarfile.open("in.tar", "w") as tar:
        for name, fields in entries:
            entry = tarfile.TarInfo(name)
            for field, value in fields.items():
                setattr(entry, field, value)
            tar.addfile(entry, io.BytesIO(b"x" * entry.size))
    with open("in.tar") as stream:
        monkeypatch.setattr(sys, "stdin", stream)
        return dsarc(*(command or ("pack", "-", "-o", "a.dsa")), code=code).err


class TestMembers:
    @pytest.mark.parametrize("name", ["Trip [2024]", "Trip *", "Trip ?"])
    def test_a_folder_that_is_only_implied_is_no_glob(self, dsarc, name):
        write_tree("p", {f"{name}/a": b"a", "Trip 2/b": b"b"})
        Path("list").write_text(f"p/{name}/a\np/Trip 2/b\n")
        dsarc.pack("--files-from", "list")
        assert dsarc.names(f"p/{name}/") == [f"p/{name}/a"]
        assert dsarc("cat", "a.dsa", f"p/{name}").out == b"a"
        dsarc("rm", "a.dsa", f"p/{name}")
        assert dsarc.names() == ["p/Trip 2/b"]

    def test_rm_says_what_a_glob_matched(self, dsarc):
        dsarc.pack(write_tree("p", {"Trip 2": b"b"}))
        assert "matches: p/Trip 2" in dsarc("rm", "a.dsa", "p/Trip [2024]").err

    @pytest.mark.parametrize("name", [b"caf\xe9", b"a\nb", b"a\\b", b"\x1b[1]", "\u202e".encode()])
    def test_a_name_is_taken_as_ls_shows_it(self, dsarc, name):
        dsarc.pack(write_tree("p", {name + b"/" + name: b"it", b"other": b"no"}))
        folder, file = [own for own in dsarc.names() if own not in ("p", "p/other")]
        assert dsarc("cat", "a.dsa", file).out == b"it"
        with api.open("a.dsa") as archive:
            assert archive.read(file) == b"it"
        dsarc.unpack(folder)
        assert [*contents("out").values()] == [b"it"]
        dsarc("rm", "a.dsa", folder)
        assert dsarc.names() == ["p", "p/other"]

    def test_rm_refuses_a_name_that_could_mean_two_members(self, dsarc):
        before = dsarc.pack(write_tree("p", {"a\nb": b"line end", "a\\nb": b"backslash"}))
        assert dsarc("cat", "a.dsa", "p/a\\nb").out == b"backslash"
        dsarc("rm", "a.dsa", "p/a\\nb", code=2)
        assert Path("a.dsa").read_bytes() == before


class TestExcluding:
    @pytest.fixture(autouse=True)
    def tree(self, dsarc):
        write_tree("p [1]", {"private/key": b"1", "sub/private/note": b"2", "a.tmp": b"3"})
        os.symlink(".", "here")

    @pytest.mark.parametrize("path", ["p [1]", "{}/p [1]", "{}/here/p [1]/"])
    @pytest.mark.parametrize(
        "glob", ["{}/p [1]/private/", "{}/here/p ?1?/priv*", "/*/p ?1?/private"]
    )
    def test_an_absolute_glob_names_the_file_on_disk(self, dsarc, path, glob):
        dsarc.pack(path.format(os.getcwd()), "--exclude", glob.format(os.getcwd()))
        dsarc.unpack()
        assert contents("out/p [1]").keys() == {"sub/private/note", "a.tmp"}

    def test_one_that_matches_nothing_is_mentioned(self, dsarc):
        globs = [f"--exclude={glob}" for glob in ("/private", "*.tmp", "a.*", "*.bak")]
        said = dsarc("pack", "p [1]", "-o", "a.dsa", *globs).err.splitlines()[:-1]
        assert said == [
            f"dsarc: --exclude {glob} matches nothing" for glob in ("/private", "*.bak")
        ]
        assert "p [1]/private/key" in dsarc.names()

    def test_so_is_a_path_that_is_excluded_as_a_whole(self, dsarc):
        said = dsarc("pack", "p [1]", "-o", "a.dsa", "--exclude", os.getcwd(), "-q").err
        assert "p [1] is left out" in said


class TestInto:
    def test_paths_lists_and_hard_links_go_under_the_folder(self, dsarc):
        os.link(write_tree("p", {"a": b"1"}) / "a", "p/b")
        Path("list").write_text(str(write_tree("q", {"r/c": b"2"}) / "r/c"))
        dsarc.pack("p", "--files-from", "list", "--into", "/x/./y/")
        assert dsarc.names() == ["x/y/p", "x/y/p/a", "x/y/p/b", "x/y/q/r/c"]
        dsarc.unpack()
        assert os.path.samefile("out/x/y/p/a", "out/x/y/p/b")
        dsarc("verify", "a.dsa", "--against", "p")

    def test_it_cannot_lead_outside(self, dsarc):
        dsarc("pack", write_tree("p", {}), "-o", "a.dsa", "--into", "a/../..", code=2)

    @pytest.mark.parametrize("into", ["", "backup/"])
    @pytest.mark.parametrize("path", ["studio/2025", "studio/2025/a", "studio/2026"])
    def test_a_path_inside_what_was_packed_gets_a_warning(self, dsarc, path, into):
        dsarc.pack(write_tree("studio", {"2025/a": b"1"}), "--into", into)
        write_tree("studio", {"2026/b": b"2"})
        home = into + os.path.dirname(path)
        assert dsarc("append", "a.dsa", path, "--into", home, "-q").err == ""
        said = dsarc("append", "a.dsa", path, "-q").err
        assert f"as {into}{path}. --into {home} stores it there" in said

    def test_so_does_a_list_from_inside_it(self, dsarc, monkeypatch):
        dsarc.pack(write_tree("p", {"a/x": b"1"}))
        Path("outer").write_text("p/a/x")
        Path("inner").write_text("./a/x")
        assert dsarc("append", "a.dsa", "--files-from", "outer", "-q").err == ""
        monkeypatch.chdir("p")
        assert "--into p " in dsarc("append", "../a.dsa", "--files-from", "../inner", "-q").err

    def test_the_same_folder_again_gets_none(self, dsarc):
        dsarc.pack(write_tree("photos/photos", {"a": b"1"}))
        assert dsarc("append", "a.dsa", "photos/photos", "-q").err == ""


class TestLinks:
    @pytest.fixture(autouse=True)
    def tree(self, dsarc):
        write_tree("blobs", {"1f": b"weights", "set/a": b"a"})
        write_tree("p", {"own": b"own"})
        for name, target in [("file", "../blobs/1f"), ("folder", "../blobs/set"), ("in", "own")]:
            os.symlink(target, f"p/{name}")

    def test_those_that_lead_out_are_counted_once(self, dsarc):
        assert "2 symbolic links lead out" in dsarc("pack", "p", "-o", "a.dsa").err
        assert "symbolic" not in dsarc("append", "a.dsa", "p").err
        assert "symbolic" not in dsarc("pack", "p", "blobs", "-o", "b.dsa").err

    def test_dereference_stores_what_they_point_at(self, dsarc):
        dsarc.pack("p", "--dereference")
        write_tree("blobs", {"1f": b"trained"})
        dsarc("append", "a.dsa", "p", "--dereference")
        dsarc.unpack()
        expected = {"own": b"own", "in": b"own", "file": b"trained", "folder/a": b"a"}
        assert contents("out/p") == expected
        dsarc("verify", "a.dsa", "--against", "p", "--dereference")

    @pytest.mark.parametrize("target", ["nowhere", ".", "bad", "../p"])
    def test_one_that_cannot_be_followed_is_kept_and_named(self, dsarc, target):
        os.symlink(target, "p/bad")
        said = dsarc("pack", "p", "-o", "a.dsa", "--dereference", code=3).err
        dsarc.unpack()
        assert ("p/bad is stored as a link" in said, os.readlink("out/p/bad")) == (True, target)
        dsarc("verify", "a.dsa", "--against", "p", "--dereference")


@pytest.mark.parametrize("source", [["-t", "tmpfs", "none"], ["--bind", "other"]])
def test_one_file_system_stays_out_of_mounts(dsarc, source):
    write_tree("p", {"a": b"1", "in side/hidden": b""})
    write_tree("other", {})
    if subprocess.run(["mount", *source, "p/in side"], capture_output=True).returncode:
        pytest.skip("nothing can be mounted here")
    try:
        write_tree("p/in side", {"b": b"2"})
        assert "p/in side" in dsarc("pack", "p", "-o", "a.dsa", "--one-file-system").err
        dsarc.pack("p/in side", "--one-file-system", archive="b.dsa")
    finally:
        subprocess.run(["umount", "p/in side"], check=True)
    assert dsarc.names() == ["p", "p/a", "p/in side"]
    assert dsarc.names(archive="b.dsa") == ["in side", "in side/b"]


class TestSummaries:
    @pytest.fixture
    def appended(self, dsarc):
        files = {"edited": noise(300), "touched": b"2", "kept": b"3", "x/1": b"4", "x/2": b"55"}
        dsarc.pack(write_tree("p", files))
        os.rename("p/x", "gone")
        write_tree("p", {"edited": noise(90_000, 1), "new/a": b"6", "new/b": b"7", "x": b"8"})
        os.chmod("p/touched", 0o600)
        return json.loads(dsarc("append", "a.dsa", "p", "--json").out)

    def test_append_counts_each_kind_of_change(self, appended):
        counts = [appended[key] for key in ("added", "replaced", "updated", "removed")]
        assert counts == [3, 1, 1, 2]

    def test_compact_says_what_it_drops(self, dsarc, appended):
        dropped = "1 earlier generation, with 3 replaced or removed files of 303 B"
        assert f"dropped {dropped}: p/edited, p/x/1, p/x/2" in dsarc("compact", "a.dsa").err
        assert "dropped" not in dsarc("compact", "a.dsa").err

    @pytest.mark.parametrize("cut", [0, 1000])
    @pytest.mark.parametrize("generation", [[], ["--generation", 1]])
    def test_info_adds_up(self, dsarc, appended, generation, cut):
        first = os.path.getsize("a.dsa") - appended["packed"]
        os.truncate("a.dsa", size := os.path.getsize("a.dsa") - cut)
        info = json.loads(dsarc("info", "a.dsa", "--json", *generation).out)
        shares = {share["kind"]: share["packed"] for share in info["shares"]}
        assert sum(shares.values()) == info["packed"] == (first if generation else size)
        assert shares["index"] < 400


@pytest.mark.parametrize(
    "line", ["info a.dsa NAME", "NAME", "ls a.dsa --NAME", "pack --e=NAME", "pack --level NAME"]
)
def test_usage_errors_escape_what_they_quote(dsarc, line):
    said = dsarc(*line.replace("NAME", "b\x1b[31m").split(), code=2).err
    assert "\x1b" not in said and "b\\x1b[31m" in said


class TestOddTarStreams:
    @pytest.mark.parametrize(
        ("fields", "is_kept"),
        [
            ({"pax_headers": {f"SCHILY.xattr.user.{n}": "v" for n in range(16385)}}, True),
            ({"uname": "u" * 70_000}, True),
            ({"type": tarfile.SYMTYPE, "linkname": "t" * 70_000}, False),
        ],
        ids=["attributes", "owner", "target"],
    )
    def test_a_limit_is_not_called_damage(self, dsarc, monkeypatch, fields, is_kept):
        dsarc.pack(write_tree("p", {}))
        entries = [("culprit", fields), ("fine", {"size": 1})]
        said = pack_tar(dsarc, monkeypatch, entries, "append", "a.dsa", "-", code=3)
        assert "culprit" in said and ("16,384" in said or "65,536" in said)
        assert dsarc.names() == ["culprit"] * is_kept + ["fine", "p"]

    @pytest.mark.parametrize(("fields", "code"), [({"type": tarfile.SYMTYPE}, 0), ({"size": 1}, 3)])
    def test_nothing_is_stored_behind_a_link_or_a_file(self, dsarc, monkeypatch, fields, code):
        entries = [("a", fields | {"linkname": "t"}), ("a/b", {"size": 1})]
        assert "dsarc: a" in pack_tar(dsarc, monkeypatch, entries, code=code)
        dsarc("verify", "a.dsa")
        dsarc.unpack()
        assert contents("out") == {"a/b": b"x"}

    @pytest.mark.parametrize("entry", [("n" * 256, {"size": 1}), ("l", {"type": tarfile.SYMTYPE})])
    def test_verify_does_not_pass_what_unpack_cannot_restore(self, dsarc, monkeypatch, entry):
        assert "cannot be unpacked" in pack_tar(dsarc, monkeypatch, [entry])
        said = dsarc("verify", "a.dsa", code=1).err
        assert f"{entry[0]}: cannot be unpacked" in said and "repair" not in said
        dsarc.unpack(code=1)
        dsarc("repair", "a.dsa", "-o", "b.dsa")
