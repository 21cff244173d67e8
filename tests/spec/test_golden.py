import json
import re
from unittest.mock import patch

import pytest

from dsarc import kernels
from dsarc.archive.commands.pack import pack
from dsarc.archive.commands.verify import verify
from dsarc.archive.options import PackOptions, Reporter
from dsarc.archive.reading.contents import Contents
from dsarc.archive.reading.opening import open_catalog
from dsarc.archive.workers import Workers
from dsarc.format.blocks import Codec
from dsarc.format.records import Record
from dsarc.media.piece import Medium
from dsarc.media.wrapped import Wrapper
from dsarc.media.wrappers.codings import Coding
from dsarc.members import Kind
from spec.reference import FormatError, container, read_archive
from spec.reference.deflate_matcher import ENCODERS
from tools.golden import FOLDER, GOLDENS, describe, features, picture, png
from tools.golden import __main__ as maker
from tools.golden.frozen import SUMS, digest_of, frozen

each_golden = pytest.mark.parametrize("name", GOLDENS)


def archive(name):
    return (FOLDER / f"{name}.dsa").read_bytes()


def manifest(name):
    return json.loads((FOLDER / f"{name}.json").read_text())


def described(members):
    return [describe(path, member, member.content) for path, member in sorted(members.items())]


@pytest.fixture(params=kernels.variants())
def variant(request):
    kernels.select_variant(request.param)
    yield
    kernels.select_variant(kernels.chosen_variant())


def test_every_golden_archive_is_listed():
    assert {path.stem for path in FOLDER.glob("*.dsa")} == set(GOLDENS)
    section = (FOLDER.parent / "README.md").read_text().partition("## Golden archives")[2]
    assert set(re.findall(r"(?m)^\| `(.+?)` \|", section)) == set(GOLDENS)


def test_no_golden_archive_has_changed():
    found = {path.name: digest_of(path.name) for path in FOLDER.iterdir() if path != SUMS}
    assert found == frozen(), 'see "Changing the format" in docs/design.md'


def test_the_maker_refuses_to_replace_a_frozen_archive(monkeypatch, capsys):
    monkeypatch.setattr("sys.argv", ["golden", "members"])
    monkeypatch.setattr(maker, "make", pytest.fail)
    with pytest.raises(SystemExit):
        maker.main()
    assert "members is frozen" in capsys.readouterr().err


def test_the_makers_patch_only_what_exists():
    for golden in GOLDENS.values():
        for target, value in golden.patches.items():
            with patch(target, value) as patched:
                assert patched is value


def test_the_golden_archives_show_every_row_of_every_table():
    tables = {"codec": Codec, "medium": Medium, "wrapper": Wrapper, "coding": Coding}
    needed = {f"{name} {row.value}" for name, rows in tables.items() for row in rows}
    needed |= {f"record {kind.value.decode()}" for kind in Record}
    needed |= {f"deflate encoder {encoder}" for encoder in ENCODERS}
    needed |= {kind.name.lower() for kind in Kind}
    assert not needed.difference(*(golden.features for golden in GOLDENS.values()))


@each_golden
def test_golden_archive_shows_its_features(name):
    assert GOLDENS[name].features <= set(features(archive(name)))


@each_golden
def test_reference_reads_every_generation(name):
    for generation, expected in enumerate(manifest(name), 1):
        assert described(read_archive(archive(name), generation)) == expected


@each_golden
def test_product_reads_golden_archive(name, variant):
    with open_catalog(str(FOLDER / f"{name}.dsa")) as catalog, Workers(1) as workers:
        members = Contents(catalog, workers).in_order(sorted(catalog.members.values()))
        found = [describe(member.path, member, b"".join(parts)) for member, parts in members]
        verify(catalog, False, workers, Reporter())
        assert not catalog.damage
    assert found == manifest(name)[-1]


def test_reference_reads_a_fresh_archive(tmp_path, monkeypatch):
    monkeypatch.setattr("dsarc.archive.chunks.graphics_chunk._WORTH_A_NET", 1)
    files = {"a.png": png(picture(7, 24, 110, 2)), "b.txt": b"words " * 500, "empty": b""}
    for name, content in files.items():
        (tmp_path / name).write_bytes(content)
    fresh = tmp_path / "fresh.dsa"
    pack([tmp_path / name for name in files], str(fresh), PackOptions(), Reporter())
    assert "codec 2" in features(fresh.read_bytes())
    members = read_archive(fresh.read_bytes())
    assert {path.decode(): member.content for path, member in members.items()} == files
    assert members[b"a.png"].mtime_ns == (tmp_path / "a.png").stat().st_mtime_ns


@pytest.mark.parametrize(("level", "codec"), [("fast", "codec 12"), ("default", "codec 4")])
def test_reference_reads_a_fresh_table_and_list(tmp_path, level, codec):
    rows = (b"%d,%.2f,kind %c\n" % (n, n * n / 7, 65 + n * n % 5) for n in range(300))
    files = {"a.csv": b"".join(rows), "b.txt": b",".join(b"%d" % (n * n // 9) for n in range(900))}
    for name, content in files.items():
        (tmp_path / name).write_bytes(content)
    fresh = tmp_path / "fresh.dsa"
    pack([tmp_path / name for name in files], str(fresh), PackOptions(level=level), Reporter())
    assert {codec, "codec 5"} <= set(features(fresh.read_bytes()))
    members = read_archive(fresh.read_bytes())
    assert {path.decode(): member.content for path, member in members.items()} == files


def test_reference_ignores_a_torn_tail():
    data = archive("members")
    first_end = next(r.end for r in container.scan(data) if r.kind == container.COMMIT)
    for size in [*range(first_end, len(data), 61), len(data) - 1]:
        assert described(read_archive(data[:size])) == manifest("members")[0]


def test_reference_refuses_a_changed_byte():
    data = archive("members")
    for at in range(0, len(data), 7):
        with pytest.raises(FormatError):
            read_archive(data[:at] + bytes([data[at] ^ 1]) + data[at + 1 :])


@pytest.mark.parametrize("generation", [0, 3])
def test_reference_refuses_a_missing_generation(generation):
    with pytest.raises(FormatError, match="no such generation"):
        read_archive(archive("members"), generation)
