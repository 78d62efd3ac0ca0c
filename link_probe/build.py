"""`python -m link_probe.build` compiles the kernel's program, after a change to its C.

The result is kept in the repository, so that users need no compiler.
"""

import subprocess
from pathlib import Path

FOLDER = Path(__file__).parent / "kernel"
COMPILER = "clang-14"


def compile_program(source: Path = FOLDER / "probe.c") -> bytes:
    """The object file of a program in C, which may include the probe's headers."""
    flags = ["-target", "bpfel", "-mcpu=v3", "-O2", "-Wall", "-Werror", "-I", str(FOLDER)]
    command = [COMPILER, *flags, "-c", str(source), "-o", "-"]
    return subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout


if __name__ == "__main__":
    (FOLDER / "probe.o").write_bytes(compile_program())
