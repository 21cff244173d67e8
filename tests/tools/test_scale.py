import sys

from tools.benchmark import scale


def test_every_part_runs_on_little_data(monkeypatch, capsys):
    sizes = "--files", "3", "--bytes", "1100000", "--generations", "9", "--photos", "2"
    monkeypatch.setattr(sys, "argv", ["scale", *sizes])
    monkeypatch.setattr(scale, "_RUNS", 1)
    scale.main()
    parts = [line.partition(":")[0] for line in capsys.readouterr().out.splitlines()]
    assert parts == ["files"] * 4 + ["large"] * 2 + ["generations"] * 3 + ["pairs"] * 2
