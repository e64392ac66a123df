"""What NVIDIA's assembler, ptxas, makes of a kernel. This needs no GPU."""

import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from ...._errors import InputError

# Where each figure stands in the output of `ptxas --verbose`.
_FIGURE_PATTERNS = {
    "registers": r"Used (\d+) registers",
    "spill_store_bytes": r"(\d+) bytes spill stores",
    "spill_load_bytes": r"(\d+) bytes spill loads",
    "stack_bytes": r"(\d+) bytes stack frame",
}

_MAX_QUOTED_CHARACTERS = 300
"""An error quotes only the beginning of what ptxas says, so that it stays readable."""


def every_ptxas() -> list[str]:
    """Find ptxas on the path, and among NVIDIA's Python packages, which JAX's plugin brings."""
    found = [on_path] if (on_path := shutil.which("ptxas")) else []
    for folder in sys.path:
        found += map(str, Path(folder or ".", "nvidia").glob("*/bin/ptxas"))
    return found


def find_ptxas() -> str | None:
    return next(iter(every_ptxas()), None)


def resources(ptx: str, architecture: str, ptxas: str | None = None) -> dict[str, int]:
    """Return the registers and bytes that each thread needs on an architecture such as `sm_80`."""
    ptxas = ptxas or find_ptxas()
    if ptxas is None:
        raise InputError(
            "ptxas is missing: install jaxchain with the extra 'cuda13' or 'cuda12', "
            "or NVIDIA's CUDA toolkit"
        )
    options = ["--verbose", "--gpu-name", architecture, "--output-file", "kernel.cubin"]
    command = [ptxas, *options, "kernel.ptx"]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "kernel.ptx").write_text(ptx)
        process = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
    figures = {}
    for name, pattern in _FIGURE_PATTERNS.items():
        match = re.search(pattern, process.stdout + process.stderr)
        if process.returncode or match is None:
            complaint = " ".join(process.stderr.split())[:_MAX_QUOTED_CHARACTERS]
            raise InputError(f"ptxas cannot assemble for {architecture}: {complaint}")
        figures[name] = int(match[1])
    return figures
