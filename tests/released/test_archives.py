"""The archives and model files of every release still work. See docs/compatibility.md."""

import io
import json
import os
import shutil
import stat
import subprocess
import sys
import tarfile
from pathlib import Path

import pytest

import dsarc as api
from tools.release import checksums, command, contents, entries
from tools.release.archives import MODEL
from tools.release.manifest import digest

HERE = Path(__file__).parent
RELEASES = sorted(path.parent for path in HERE.glob("*/interface.json"))
STREAMS = [release / "filter.dsa" for release in RELEASES]
ARCHIVES = sorted({path for release in RELEASES for path in release.glob("*.dsa")} - {*STREAMS})
KINDS = {
    stat.S_IFREG: "file",
    stat.S_IFDIR: "folder",
    stat.S_IFLNK: "symlink",
    stat.S_IFIFO: "fifo",
}

pytestmark = pytest.mark.usefixtures("usual_codecs")


def each(name, paths):
    return pytest.mark.parametrize(name, paths, ids=lambda path: str(path.relative_to(HERE)))


def test_the_first_release_is_held():
    assert len([path for path in ARCHIVES if path.parent.name == "format-1"]) == 14


@each("release", RELEASES)
def test_the_recorded_files_are_unchanged(release):
    assert checksums.listing(release) == (release / checksums.NAME).read_text()


@each("archive", ARCHIVES)
def test_every_generation_verifies_and_unpacks_to_the_manifest(dsarc, archive):
    promise, generations = read_manifest(archive)
    shutil.copy(archive, "a.dsa")
    assert dsarc.info()["generations"] == len(generations)
    for number, members in enumerate(generations, 1):
        dsarc("verify", "a.dsa", "--generation", number)
        assert_holds(dsarc, members, promise, number)


@each("archive", ARCHIVES)
def test_an_archive_takes_an_append_and_an_rm_and_compacts(dsarc, archive):
    promise, generations = read_manifest(archive)
    shutil.copy(archive, "a.dsa")
    members, last = generations[-1], len(generations)
    linked = {member.get("target") for member in members.values()}
    removed = next(p for p, m in members.items() if m["kind"] == "file" and p not in linked)

    # The copy must be found in the old blocks, and the others may reuse the old models.
    files = {"copy": dsarc("cat", "a.dsa", removed).out, "new.csv": contents.table(50)}
    added = write_folder("added", files | contents.jpegs(200, 2) | contents.photographs(200, 1))
    dsarc("append", "a.dsa", "added")
    appended = Path("a.dsa").read_bytes()
    assert appended.startswith(archive.read_bytes())
    assert dsarc.files_by_kind()["duplicates"] >= 1

    dsarc("rm", "a.dsa", removed)
    assert Path("a.dsa").read_bytes().startswith(appended)
    assert dsarc.info()["generations"] == last + 2
    assert listed(dsarc, last).keys() == members.keys()
    assert listed(dsarc, last + 1).keys() == members.keys() | added.keys()
    left = {path: member for path, member in members.items() if path != removed} | added
    dsarc("verify", "a.dsa")
    assert_holds(dsarc, left, promise, last + 2)

    dsarc("compact", "a.dsa", "--level", "fast")
    assert dsarc.info()["generations"] == 1
    dsarc("verify", "a.dsa")
    assert_holds(dsarc, left, promise, 1)


@each("archive", ARCHIVES)
def test_the_python_reader_gives_every_file(archive):
    promise, generations = read_manifest(archive)
    members = generations[-1]
    expected = {
        path: members[member.get("target", path)]["sha256"]
        for path, member in members.items()
        if member["kind"] in ("file", "hard_link")
    }
    with api.open(archive) as reader:
        assert {name: digest(reader.read(name), promise) for name in reader.names()} == expected


@each("release", RELEASES)
def test_recorded_parity_repairs_damage(dsarc, release):
    sound = (release / "parity.dsa").read_bytes()
    damaged = bytearray(sound)
    damaged[200] ^= 0xFF
    Path("a.dsa").write_bytes(damaged)
    dsarc("verify", "a.dsa", code=4)
    dsarc("repair", "a.dsa", "-o", "repaired.dsa")
    assert Path("repaired.dsa").read_bytes() == sound


@each("archive", STREAMS)
def test_a_filter_stream_verifies_and_comes_back(dsarc, archive):
    """No release lets a stream take appends."""
    expected = json.loads(archive.with_suffix(".json").read_text())["stream"]
    dsarc("verify", archive)
    assert digest(command.run("filter", "-d", stdin=archive.read_bytes()).out) == expected


@each("release", RELEASES)
def test_the_model_file_still_packs(dsarc, release):
    members = write_folder("new", contents.photographs(300) | contents.jpegs(300, 12))
    with_model = dsarc.pack("new", "--model", release / MODEL, "--level", "fast")
    assert {"images", "jpeg"} <= dsarc.files_by_kind().keys()
    assert model_bytes(dsarc) > 0
    assert_holds(dsarc, members, "bytes", 1)
    assert with_model != dsarc.pack("new", "--level", "fast")


@each("release", RELEASES)
def test_an_append_finds_the_models_that_the_archive_has(dsarc, release):
    shutil.copy(release / "with-model.dsa", "a.dsa")
    before, files = model_bytes(dsarc), dsarc.files_by_kind()
    write_folder("new", contents.photographs(300) | contents.jpegs(300, 12))
    dsarc("append", "a.dsa", "new", "--model", release / MODEL)
    assert model_bytes(dsarc) == before
    assert all(dsarc.files_by_kind()[kind] > files[kind] for kind in ("images", "jpeg"))
    dsarc("verify", "a.dsa", "--against", "new")


def test_the_recorder_refuses_a_folder_that_exists(tmp_path):
    words = [sys.executable, "-m", "tools.release", tmp_path]
    done = subprocess.run(words, cwd=HERE.parents[1], capture_output=True, text=True)
    assert done.returncode == 1
    assert "already exists" in done.stderr
    assert not any(tmp_path.iterdir())


def read_manifest(archive):
    manifest = json.loads(archive.with_suffix(".json").read_text())
    return manifest["promise"], list(manifest["generations"].values())


def write_folder(name, files):
    """Returns the members as a manifest has them. They must come back byte for byte."""
    entries.write(entries.folder(name, files), Path())
    return {name: {"kind": "folder"}} | {
        f"{name}/{file}": {"kind": "file", "sha256": digest(data), "promise": "bytes"}
        for file, data in files.items()
    }


def model_bytes(dsarc):
    return sum(share["packed"] for share in dsarc.info()["shares"] if share["kind"] == "models")


def listed(dsarc, generation):
    lines = dsarc("ls", "a.dsa", "--json", "--generation", generation).out.splitlines()
    return {member["path"]: member for member in map(json.loads, lines)}


def assert_holds(dsarc, members, promise, generation):
    dsarc.unpack("--generation", generation)
    assert {str(path.relative_to("out")) for path in Path("out").rglob("*")} == members.keys()
    shown = listed(dsarc, generation)
    for name, member in members.items():
        assert_restored(Path("out", name), member, promise)
        if "owner" in member:  # Only root can restore owners, so the listing is compared.
            owner = [shown[name][key] for key in ("uid", "gid", "user", "group")]
            assert owner == member["owner"], name
    if expected := {p: m["attributes"] for p, m in members.items() if "attributes" in m}:
        assert stored_attributes(dsarc, generation, expected) == expected


def assert_restored(path, member, promise):
    status = path.lstat()
    if member["kind"] == "hard_link":
        assert os.path.samestat(status, Path("out", member["target"]).lstat()), path
    else:
        assert KINDS[stat.S_IFMT(status.st_mode)] == member["kind"], path
    if member["kind"] == "file":
        assert digest(path.read_bytes(), member.get("promise", promise)) == member["sha256"], path
    if member["kind"] == "symlink":
        assert os.readlink(path) == member["target"], path
    elif "mode" in member:
        assert stat.S_IMODE(status.st_mode) == member["mode"], path
    if "mtime_ns" in member:
        assert status.st_mtime_ns == member["mtime_ns"], path
    if "executable" in member:
        assert bool(status.st_mode & stat.S_IXUSR) == member["executable"], path


def stored_attributes(dsarc, generation, paths):
    """Reads them from a tar stream, since not every file system takes extended attributes."""
    stream = dsarc("unpack", "a.dsa", "--tar", "--generation", generation).out
    with tarfile.open(fileobj=io.BytesIO(stream), encoding="utf-8") as tar:
        return {
            path: {
                key.removeprefix(entries.ATTRIBUTE_PREFIX): value
                for key, value in tar.getmember(path).pax_headers.items()
                if key.startswith(entries.ATTRIBUTE_PREFIX)
            }
            for path in paths
        }
