"""Runs each recipe of docs/backups.md, on local repositories."""

import os
import re
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest
from making import contents, noise, sample_tree, write_tree

PAGE = (Path(__file__).parents[1] / "docs/backups.md").read_text()
RECIPES = dict(re.findall(r"^## ([^\n]+)\n.*?```sh\n(.*?)```", PAGE, re.DOTALL | re.MULTILINE))
PROGRAMS = ("age", "borg", "borgmatic", "bsdtar", "rclone", "restic", "systemd-analyze")
LAUNCHER = """
import os
from dsarc.cli.main import run

def dying(fd, data, write=os.write, written=[]):
    written.append(write(fd, data))
    if sum(written) > 5000:
        open(os.environ["DIED"], "w").close()
        os.kill(os.getpid(), 9)
    return written[-1]

if "DIED" in os.environ:
    os.write = dying
run()
"""


@pytest.fixture
def shell(dsarc, tmp_path):
    sample_tree("photos")
    launcher = write_tree("bin", {"dsarc": f"#!{sys.executable}\n{LAUNCHER}".encode()})
    os.chmod(launcher / "dsarc", 0o755)
    environment = {
        name: os.environ[name] for name in ("PYTHONPATH", "TMPDIR") if name in os.environ
    }
    environment |= {"PATH": f"{launcher.absolute()}:{os.environ['PATH']}", "LANG": "C.UTF-8"}
    environment |= {"HOME": str(tmp_path), "XDG_RUNTIME_DIR": str(tmp_path)}
    environment |= {"BORG_PASSPHRASE": "test", "RESTIC_PASSWORD": "test"}

    def run(script, options=("-euo", "pipefail"), dying=False):
        for program in PROGRAMS:
            if re.search(rf"\b{program} ", script) and not shutil.which(program):
                (pytest.fail if os.environ.get("CI") else pytest.skip)(
                    f"{program} is not installed"
                )
        own = environment | ({"DIED": str(tmp_path / "died")} if dying else {})
        command = ["bash", *options, "-c", script]
        return subprocess.run(command, env=own, check=bool(options)).returncode

    return run


def test_every_recipe_is_found():
    assert len(RECIPES) == PAGE.count("```sh") == 10


def step(name, heading):
    found = re.search(rf"^# {heading}\n(.*?)(?=^# |\Z)", RECIPES[name], re.DOTALL | re.MULTILINE)
    if found or heading != "Each time":
        return found[1] if found else ""
    service = Path(".config/systemd/user/dsarc-photos.service").read_text()
    return " && ".join(re.findall(r"^ExecStart=(.*)", service, re.MULTILINE))


@pytest.mark.parametrize("name", RECIPES)
def test_a_recipe_keeps_its_last_good_backup_when_dsarc_is_killed(shell, name):
    shell(RECIPES[name])
    good = contents("photos")
    assert contents("restored/photos") == good
    write_tree("photos", {"new": noise(50_000)})
    for dying, expected in ((True, good), (False, contents("photos"))):
        shutil.rmtree("restored")
        time.sleep("{now}" in RECIPES[name])  # such names count whole seconds
        ended = shell(step(name, "Each time"), options=(), dying=dying)
        assert (ended != 0, os.path.exists("died")) == (dying, dying)
        Path("died").unlink(missing_ok=True)
        time.sleep("{now}" in step(name, "To restore"))
        shell(step(name, "To restore"))
        assert contents("restored/photos") == (good if name == "borg's tar filter" else expected)


def test_the_timer_units_are_valid(shell):
    shell(RECIPES["systemd timer"])
    assert shell("systemd-analyze verify --man=no ~/.config/systemd/user/dsarc-photos.*") == 0
