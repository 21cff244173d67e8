"""dsarc installs from each kind of distribution, and works away from the checkout."""

import os
import shutil
import subprocess
import sys
import sysconfig
from importlib.metadata import distributions
from pathlib import Path

import numpy as np
import pytest

from tools.manuals import generated

ROOT = Path(__file__).parents[1]
BUILD_FILES = ("pyproject.toml", "CMakeLists.txt", "README.md", ".gitignore")
QUICK_BUILD = {"SKBUILD_CMAKE_BUILD_TYPE": "None", "CFLAGS": "-O0"}

# Runs the installed script, and prints where each module of dsarc is loaded from. It cannot look
# afterwards, since the command leaves through os._exit.
TRACED = """
import importlib.machinery, runpy, sys

class Tracer:
    def find_spec(self, name, path, target=None):
        if name.partition(".")[0] == "dsarc":
            spec = importlib.machinery.PathFinder.find_spec(name, path)
            print(spec.origin, flush=True)
            return spec

sys.meta_path.insert(0, Tracer())
del sys.argv[0]
runpy.run_path(sys.argv[0], run_name="__main__")
"""


def test_a_wheel_built_from_the_sdist_round_trips_an_image(tmp_path):
    # Given neither --sdist nor --wheel, `build` makes the sdist and then the wheel from it.
    run(sys.executable, "-m", "build", "--no-isolation", "--outdir", tmp_path, ROOT, cwd=tmp_path)
    assert len(list(tmp_path.glob("*.tar.gz"))) == 1
    (wheel,) = tmp_path.glob("*-abi3-*.whl")
    target = install(wheel, tmp_path)
    assert_round_trip(target, tmp_path)
    for path, text in generated().items():
        assert (target / path.relative_to(ROOT)).read_text() == text
    (installed,) = distributions(path=[str(target)])
    (entry,) = installed.entry_points.select(group="fsspec.specs")
    assert entry.name == entry.load().protocol == "dsarc"


@pytest.mark.skipif(not shutil.which("git"), reason="needs git")
def test_an_install_from_a_git_url_round_trips_an_image(tmp_path):
    repository = tmp_path / "repository"
    for name in ("dsarc", "share"):
        shutil.copytree(ROOT / name, repository / name)
    for name in BUILD_FILES:
        shutil.copy(ROOT / name, repository)
    settings = ("user.name=Test", "user.email=test@example.invalid", "commit.gpgsign=false")
    git = ["git", *(word for setting in settings for word in ("-c", setting))]
    for command in (["init"], ["add", "."], ["commit", "-m", "Add dsarc"]):
        run(*git, *command, cwd=repository)
    assert_round_trip(install(f"git+{repository.as_uri()}", tmp_path), tmp_path)


def install(requirement, folder):
    target = folder / "target"
    pip = (sys.executable, "-m", "pip", "install", "--no-cache-dir", "--disable-pip-version-check")
    offline = ("--no-index", "--no-deps", "--no-build-isolation")
    run(*pip, *offline, "--target", target, requirement, cwd=folder)
    return target


def assert_round_trip(target, folder):
    pixels = np.add.outer(np.arange(48), np.arange(64)).astype(np.uint8)
    image = b"P5\n64 48\n255\n" + pixels.tobytes()
    (folder / "slope.pgm").write_bytes(image)
    # -S skips the .pth files by which an editable install would shadow the target.
    dsarc = (sys.executable, "-S", "-c", TRACED, target / "bin" / "dsarc")
    path = os.pathsep.join([str(target), *map(sysconfig.get_path, ("purelib", "platlib"))])
    for command in ("pack slope.pgm -o slope.dsa -q", "unpack slope.dsa -o restored -q"):
        printed = run(*dsarc, *command.split(), cwd=folder, PYTHONPATH=path)
        modules = [Path(line) for line in printed.splitlines()]
        assert any(module.name.startswith("_native") for module in modules)
        assert all(module.is_relative_to(target) for module in modules)
    assert (folder / "restored" / "slope.pgm").read_bytes() == image


def run(*command, cwd, **variables):
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("GIT_")}
    path = os.pathsep.join([sysconfig.get_path("scripts"), os.environ["PATH"]])
    environment = {**inherited, "PATH": path, **QUICK_BUILD, **variables}
    done = subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout
