"""What is saved from a damaged block, and from a damaged file."""

import os
from pathlib import Path

import pytest
from making import contents, flipped, noise, write_tree

import dsarc as api
from dsarc.archive.chunks import intake
from dsarc.archive.packing import chunker


class TestStoredBlock:
    @pytest.fixture
    def sound(self, dsarc):
        """The files that a flipped bit in the third leaves. The small one has no full hash."""
        files = {f"{n}.heic": noise(70_000, n) for n in range(5)} | {"small.heic": noise(900, 9)}
        archive = dsarc.pack(write_tree("data", files))
        Path("a.dsa").write_bytes(flipped(archive, archive.index(files["2.heic"]) + 5))
        return {name: files[name] for name in files if name not in ("2.heic", "small.heic")}

    def test_unpack_restores_the_files_that_match_their_hash(self, dsarc, sound):
        assert "2 files could not be restored" in dsarc.unpack(code=4).err
        assert contents("out/data") == sound

    @pytest.mark.parametrize("flags", [[], ["--quick"]])
    def test_verify_names_only_the_others(self, dsarc, sound, flags):
        assert "2 files could not be verified" in dsarc("verify", "a.dsa", *flags, code=4).err

    def test_repair_keeps_them(self, dsarc, sound):
        dsarc("repair", "a.dsa", "-o", "new.dsa", code=4)
        dsarc("verify", "new.dsa")
        dsarc.unpack(archive="new.dsa")
        assert contents("out/data") == sound

    def test_a_reader_gives_them(self, sound):
        with api.open("a.dsa") as archive:
            file = archive.open("data/3.heic")
            file.seek(60_000)
            assert file.read(9) == sound["3.heic"][60_000:60_009]
            with pytest.raises(api.DamagedError):
                archive.read("data/2.heic")


class TestKeepDamaged:
    DATA = noise(40_000)

    @pytest.fixture
    def archive(self, dsarc, monkeypatch):
        for module in (intake, chunker):
            monkeypatch.setattr(module, "LARGE_FILE", 10_000)
        return dsarc.pack(write_tree("data", {"video": self.DATA, "note": b"1"}))

    def hit(self, archive, *places):
        for at in places:
            archive = flipped(archive, archive.index(self.DATA[at : at + 50]))
        Path("a.dsa").write_bytes(archive)

    @pytest.mark.parametrize("blocks", [[0], [3], [1, 2]])
    def test_the_gaps_are_zeros(self, dsarc, archive, blocks):
        self.hit(archive, *(10_000 * number + 77 for number in blocks))
        expected = bytearray(self.DATA)
        for number in blocks:
            expected[10_000 * number : 10_000 * (number + 1)] = bytes(10_000)
        said = dsarc.unpack("--keep-damaged", code=4).err
        assert f"holds {40_000 - 10_000 * len(blocks):,} of the file's 40,000 bytes" in said
        assert contents("out/data") == {"note": b"1", "video.damaged": expected}
        dsarc.unpack(code=4)
        assert contents("out/data") == {"note": b"1"}

    def test_a_cut_file_keeps_its_start(self, dsarc, archive):
        os.truncate("a.dsa", archive.index(self.DATA[25_000:25_050]))
        with pytest.raises(api.DamagedError):
            api.unpack("a.dsa", "out", keep_damaged=True)
        assert contents("out/data") == {"video.damaged": self.DATA[:20_000] + bytes(20_000)}

    def test_a_member_of_that_name_is_not_replaced(self, dsarc, archive):
        dsarc("append", "a.dsa", write_tree("data", {"video.damaged": b"mine"}))
        self.hit(Path("a.dsa").read_bytes(), 77)
        assert "not written" in dsarc.unpack("--keep-damaged", "--force", code=4).err
        assert contents("out/data") == {"note": b"1", "video.damaged": b"mine"}
