"""A copy of the package whose extension runs under AddressSanitizer and UBSan."""

import os
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

from blake3 import blake3

ROOT = Path(__file__).parents[2]
VARIANTS = {"portable": [], "avx2": ["-mavx2", "-mfma", "-mbmi2", "-DSIMD_AVX2"]}
LARGEST_ALLOCATION_MB = 200

# The format wraps on overflow, so -fwrapv stays, and UBSan does not report that.
_FLAGS = ["-fPIC", "-fwrapv", "-fno-strict-aliasing", "-ffp-contract=off", "-fno-math-errno"]
_SANITIZERS = ["-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
_THOROUGH = ["-O1", "-g1", "-fsanitize-coverage=trace-pc"]
_QUICK = ["-O0"]


def sanitizer() -> str | None:
    """AddressSanitizer's library, if gcc has one."""
    if not shutil.which("gcc"):
        return None
    found = subprocess.check_output(["gcc", "-print-file-name=libasan.so"], text=True).strip()
    return found if os.path.isabs(found) else None


def build(folder: Path, variant: str, quick: bool) -> dict[str, str]:
    """Returns the environment in which `python -S` finds the copy.

    The chosen variant takes the portable one's place. Objects are kept for the next build.
    """
    copy, objects = folder / variant, folder / "objects"
    shutil.rmtree(copy, ignore_errors=True)
    for package in "dsarc", "tools":
        shutil.copytree(ROOT / package, copy / package, ignore=shutil.ignore_patterns("*.so"))
    objects.mkdir(exist_ok=True)
    kernels = copy / "dsarc" / "kernels"
    flags = [*_FLAGS, *_SANITIZERS, *(_QUICK if quick else _THOROUGH), *VARIANTS[variant]]
    flags += ["-DVARIANT=portable", f"-I{sysconfig.get_path('include')}"]
    compiled = [_compiled(source, flags, objects) for source in sorted(kernels.rglob("*.c"))]
    compiled.append(_compiled(copy / "tools" / "fuzz" / "coverage.c", ["-fPIC", "-O2"], objects))
    link = ["gcc", "-shared", "-Wl,-Bsymbolic", *_SANITIZERS, "-o", f"{kernels}/_native.so"]
    subprocess.run([*link, *compiled, "-lm"], check=True)
    options = f"detect_leaks=0:max_allocation_size_mb={LARGEST_ALLOCATION_MB}"
    return os.environ | {
        "LD_PRELOAD": sanitizer() or "",
        "ASAN_OPTIONS": f"{options}:malloc_context_size=0:quarantine_size_mb=4:handle_abort=1",
        "UBSAN_OPTIONS": "print_stacktrace=1",
        "OPENBLAS_NUM_THREADS": "1",
        "PYTHONHASHSEED": "0",
        "PYTHONMALLOC": "malloc",
        "PYTHONPATH": os.pathsep.join([str(copy), *sys.path]),
    }


def _compiled(source: Path, flags: list[str], objects: Path) -> Path:
    text = subprocess.check_output(["gcc", "-w", *flags, "-E", "-P", source])
    target = objects / f"{blake3(repr(flags).encode() + text).hexdigest(12)}.o"
    if not target.exists():
        subprocess.run(
            ["gcc", "-w", *flags, "-c", source, "-o", target.with_suffix(".new")], check=True
        )
        target.with_suffix(".new").rename(target)
    return target
