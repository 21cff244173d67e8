"""Kernels that this CPU cannot run answer real calls, under emulation, as its own do."""

import os
import pickle
import shutil
import subprocess
import sys
import sysconfig
from collections import Counter
from pathlib import Path

import pytest

import dsarc
from dsarc import kernels
from dsarc.kernels import _native
from tools.golden import FOLDER

ROOT = Path(__file__).parents[2]
ARM_ROOT = ROOT / "build" / "arm64"
COMPILER, EMULATOR = "aarch64-linux-gnu-gcc", "qemu-aarch64"
KERNELS = {name for name in vars(_native) if name[0].islower()} - {"variants", "select_variant"}
PACKED_AGAIN = {
    "fast": ("quick", "columnar"),
    "default": (
        "references",
        "png-kinds",
        "terrain",
        "jpeg-thorough",
        "copies",
        "nested",
        "tables",
        "lists",
    ),
    "best": ("taught", "bytes"),
}
CALLS_KEPT, TRAINING_STEPS = 4, 4
LONGEST_TEXT = 1000


@pytest.mark.skipif(
    not (shutil.which(COMPILER) and shutil.which(EMULATOR) and ARM_ROOT.exists()),
    reason=f"needs {COMPILER}, {EMULATOR}, and what tools/fetch-arm-python fetches",
)
def test_arm_kernels_give_the_same_bytes(calls, tmp_path):
    _, *expected = replay(calls, Path(_native.__file__).parent, sys.executable)
    built = build_for_arm(tmp_path / "build")
    for cpu, variants in (("cortex-a53", "neon"), ("neoverse-n1", "neon dotprod")):
        python = EMULATOR, "-cpu", cpu, "-L", ARM_ROOT, ARM_ROOT / "usr" / "bin" / "python3"
        assert replay(calls, built, *python) == [f"portable {variants}", *expected]


@pytest.mark.skipif(
    not os.environ.get("EMULATE_AVX512"), reason="is slow: set EMULATE_AVX512=1, with libsimde-dev"
)
@pytest.mark.parametrize("variant", ["avx512", "vnni"])
def test_avx512_kernels_give_the_same_bytes(variant, calls, tmp_path):
    """This tests their logic for 16 lanes, but not what a compiler makes of the instructions."""
    _, *expected = replay(calls, Path(_native.__file__).parent, sys.executable)
    built = build_with_simde(tmp_path, variant)
    assert replay(calls, built, sys.executable) == ["portable", *expected]


@pytest.fixture
def calls(tmp_path, monkeypatch):
    names = record_calls(tmp_path / "calls", tmp_path, monkeypatch)
    assert {name for name in KERNELS if name.endswith(("code", "sample", "train"))} <= names
    assert {"galois_multiply", "survey_refine", "survey_regress"} <= names
    return tmp_path / "calls"


def replay(calls, folder, *python):
    return run(*python, "-I", "-S", ROOT / "tests" / "replaying.py", folder, calls).splitlines()


def record_calls(path, folder, monkeypatch):
    """Saves the first calls of each kernel as each golden archive is unpacked, and some packed."""
    calls, counts, spellers = [], Counter(), {}

    def frozen(value):
        if isinstance(value, tuple):
            return tuple(map(frozen, value))
        if value is None:
            return None
        if isinstance(value, int | float):  # but of no subclass, which only dsarc could load
            return int(value) if isinstance(value, int) else float(value)
        if id(value) in spellers:
            return [spellers[id(value)][0]]
        if callable(value):
            return abs  # for a listener to progress
        view = memoryview(value)
        return bytes(view) if view.readonly else bytearray(view)

    def recording(name, kernel):
        def call(*arguments):
            counts[name] += 1
            if counts[name] <= CALLS_KEPT or name == "spell_start":
                kept = [*frozen(arguments)]
                if name == "raster_train":
                    kept[4] = TRAINING_STEPS
                if name == "bytes_encode":
                    kept[0] = kept[0][:LONGEST_TEXT]
                calls.append((name, tuple(kept)))
            result = kernel(*arguments)
            if name == "spell_start":
                spellers[id(result)] = len(calls) - 1, result
            return result

        return call

    for name in KERNELS:
        monkeypatch.setattr(kernels, name, recording(name, getattr(_native, name)))
    for archive in sorted(FOLDER.glob("*.dsa")):
        counts.clear()
        if archive.stem != "members":  # which has devices
            dsarc.unpack(archive, folder / archive.stem, threads=1)
    for level, names in PACKED_AGAIN.items():
        for name in names:
            counts.clear()
            options = {"level": level, "parity": 5, "verify": False, "threads": 1}
            dsarc.pack(folder / name, folder / f"{name}-{level}.dsa", **options)
    path.write_bytes(pickle.dumps(calls))
    return {name for name, _ in calls}


def build_for_arm(folder):
    settings = {
        "CMAKE_SYSTEM_NAME": "Linux",
        "CMAKE_SYSTEM_PROCESSOR": "aarch64",
        "CMAKE_C_COMPILER": COMPILER,
        "CMAKE_C_FLAGS": os.environ.get("ARM_CFLAGS", "-Og"),  # -O3 takes minutes
        "Python_EXECUTABLE": sys.executable,
        "Python_INCLUDE_DIR": sysconfig.get_path("include"),  # the stable ABI is the same there
    }
    run(
        "cmake",
        "-S",
        ROOT,
        "-B",
        folder,
        "-G",
        "Ninja",
        *(f"-D{n}={settings[n]}" for n in settings),
    )
    run("cmake", "--build", folder)
    return folder


def build_with_simde(folder, variant):
    """The variant takes the portable one's place."""
    gcc = ["gcc", "-w", "-fPIC", "-fwrapv", "-fno-strict-aliasing", "-ffp-contract=off"]
    gcc += ["-march=haswell", f"-I{sysconfig.get_path('include')}", "-DVARIANT=portable"]
    wide = [*gcc, "-Og", "-DSIMD_AVX512", *["-DSIMD_VNNI"] * (variant == "vnni")]
    header = shutil.copy(Path(__file__).with_name("avx512.h"), folder)
    run(*wide, header)  # precompiled, as SIMDe is large
    objects = []
    for source in sorted((ROOT / "dsarc" / "kernels").rglob("*.c")):
        is_vector = "IN_VARIANT" in source.read_text()
        objects.append(folder / f"{len(objects)}.o")
        run(*([*wide, "-include", header] if is_vector else gcc), "-c", source, "-o", objects[-1])
    run("gcc", "-shared", *objects, "-lm", "-o", folder / "_native.so")
    return folder


def run(*command):
    path = os.pathsep.join([sysconfig.get_path("scripts"), os.environ["PATH"]])
    done = subprocess.run(command, env=os.environ | {"PATH": path}, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout
