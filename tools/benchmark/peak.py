"""The share of an x86 core's int8 peak that the net reaches: `python -m tools.benchmark.peak`."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from dsarc import kernels

_MACROS = {"avx2": ["AVX2"], "avx512": ["AVX512"], "vnni": ["AVX512", "VNNI"]}
_KERNELS = Path(__file__).parents[2] / "dsarc" / "kernels"


def main() -> None:
    if (variant := kernels.chosen_variant()) not in _MACROS:
        sys.exit(f"the peak of the {variant} kernels cannot be measured")
    flags = ["-O3", "-march=native", "-fwrapv", "-fno-strict-aliasing", f"-I{_KERNELS}"]
    flags += [f"-DSIMD_{name}" for name in _MACROS[variant]]
    with tempfile.TemporaryDirectory() as scratch:
        program = Path(scratch, "peak")
        sources = Path(__file__).with_suffix(".c"), _KERNELS / "raster" / "planes.c"
        subprocess.run([os.environ.get("CC", "cc"), *flags, *sources, "-o", program], check=True)
        print(f"{variant}: {subprocess.check_output([program], text=True)}", end="")


if __name__ == "__main__":
    main()
