"""Nothing that a release offered to programs has gone. See docs/compatibility.md."""

import json
from pathlib import Path

import pytest

import dsarc as api
from tools.release import comparison, contents, entries, interface
from tools.release.command import Output

RECORDED = sorted(Path(__file__).parent.glob("*/interface.json"))
OPTION_DEFAULTS = {
    "level": "default",
    "pixels": False,
    "unordered": False,
    "reorder": True,
    "metadata": True,
    "verify": True,
    "parity": None,
    "threads": None,
    "exclude": (),
    "exclude_caches": False,
    "model": None,
    "scheduler": None,
}

pytestmark = pytest.mark.usefixtures("usual_codecs")


def test_the_interface_keeps_all_that_each_release_had(dsarc, tmp_path):
    def run(*arguments):
        result = dsarc(*arguments)
        return Output(result.out, result.err)

    present = interface.describe(run, tmp_path)
    found = {
        path.parent.name: comparison.breaks(json.loads(path.read_text()), present)
        for path in RECORDED
    }
    assert "format-1" in found
    assert not any(found.values()), json.dumps(found, indent=1)

    with_json = {name for name, flags in present["flags"].items() if "--json" in flags}
    assert with_json == {use.split()[0] for use in present["json"]}, "Add a use to json_keys.py."


def test_the_keyword_options_keep_their_defaults(tmp_path):
    """A signature does not show these defaults, so their effect is compared."""
    files = {
        "odd.png": contents.oddly_deflated_png(1),
        "rows.csv": contents.shuffled_table(1),
        "CACHEDIR.TAG": b"Signature: 8a477f597d28d172789f06886806bc55",
    }
    entries.write(entries.folder("data", files), tmp_path)
    api.pack(tmp_path / "data", tmp_path / "implied.dsa")
    api.pack(tmp_path / "data", tmp_path / "stated.dsa", **OPTION_DEFAULTS)
    assert (tmp_path / "implied.dsa").read_bytes() == (tmp_path / "stated.dsa").read_bytes()


def test_a_reporter_with_the_released_signatures_is_still_called(tmp_path):
    """Passing a new argument to these methods would break a subclass, even an optional one."""
    calls = []

    class Recording(api.Reporter):
        def begin(self, total_bytes):
            calls.append("begin")

        def advance(self, done_bytes):
            calls.append("advance")

        def note(self, message):
            calls.append("note")

        def problem(self, message):
            calls.append("problem")

    entries.write(entries.folder("data", {"rows.csv": contents.shuffled_table(1)}), tmp_path)
    archive = tmp_path / "a.dsa"
    api.pack(tmp_path / "data", archive, unordered=True, reporter=Recording())
    damaged = bytearray(archive.read_bytes())
    damaged[len(damaged) // 2] ^= 0xFF
    archive.write_bytes(damaged)
    with pytest.raises(api.DamagedError):
        api.unpack(archive, tmp_path / "out", reporter=Recording())
    assert set(calls) == {"begin", "advance", "note", "problem"}
