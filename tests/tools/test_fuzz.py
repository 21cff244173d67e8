"""A short seeded pass of the fuzzer over every target, under AddressSanitizer and UBSan."""

import re

import pytest

from tools.fuzz import build, targets
from tools.fuzz.__main__ import main

RUNS = 250


@pytest.mark.skipif(not build.sanitizer(), reason="needs gcc and its AddressSanitizer")
def test_a_short_pass_finds_no_fault(tmp_path, capfd):
    main(["--quick", "--runs", str(RUNS), "--seconds", "600", "--folder", str(tmp_path)])
    assert [path.read_text() for path in tmp_path.glob("*/faults/*.txt")] == []
    found = re.findall(r"(\w+): .* (\d+) runs, (\d+) accepted", capfd.readouterr().out)
    assert [name for name, _, _ in found] == [*targets.NAMES]
    assert all(int(runs) >= RUNS and int(accepted) > RUNS / 4 for _, runs, accepted in found), found
