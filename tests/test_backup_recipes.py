"""Runs each recipe of docs/backups.md, on local repositories."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from making import contents, sample_tree, write_tree

PAGE = (Path(__file__).parents[1] / "docs/backups.md").read_text()
RECIPES = dict(re.findall(r"^## ([^\n]+)\n.*?```sh\n(.*?)```", PAGE, re.DOTALL | re.MULTILINE))
PROGRAMS = ("age", "borg", "borgmatic", "bsdtar", "rclone", "restic", "systemd-analyze")


@pytest.fixture
def shell(dsarc, tmp_path):
    sample_tree("photos")
    launcher = write_tree(
        "bin", {"dsarc": f'#!/bin/sh\nexec "{sys.executable}" -m dsarc "$@"\n'.encode()}
    )
    os.chmod(launcher / "dsarc", 0o755)
    environment = {
        name: os.environ[name] for name in ("PYTHONPATH", "TMPDIR") if name in os.environ
    }
    environment |= {"PATH": f"{launcher.absolute()}:{os.environ['PATH']}", "LANG": "C.UTF-8"}
    environment |= {"HOME": str(tmp_path), "XDG_RUNTIME_DIR": str(tmp_path)}
    environment |= {"BORG_PASSPHRASE": "test", "RESTIC_PASSWORD": "test"}

    def run(script):
        for program in PROGRAMS:
            if re.search(rf"\b{program} ", script) and not shutil.which(program):
                (pytest.fail if os.environ.get("CI") else pytest.skip)(
                    f"{program} is not installed"
                )
        subprocess.run(["bash", "-euo", "pipefail", "-c", script], env=environment, check=True)

    return run


def test_every_recipe_is_found():
    assert len(RECIPES) == PAGE.count("```sh") == 10


@pytest.mark.parametrize("name", RECIPES)
def test_a_recipe_brings_the_folder_back(shell, name):
    shell(RECIPES[name])
    assert contents("restored/photos") == contents("photos")


def test_the_timer_units_are_valid_and_the_service_appends(dsarc, shell):
    shell(RECIPES["systemd timer"])
    shell("systemd-analyze verify --man=no ~/.config/systemd/user/dsarc-photos.*")
    write_tree("photos", {"new": b"new"})
    service = Path(".config/systemd/user/dsarc-photos.service").read_text()
    shell("\n".join(re.findall(r"^ExecStart=(.*)", service, re.MULTILINE)))
    assert dsarc("cat", "photos.dsa", "photos/new").out == b"new"
