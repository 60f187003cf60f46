"""Running the Yosys that comes from PyPI, whether or not its environment is on PATH."""

import subprocess
import sys
from pathlib import Path


class ToolError(Exception):
    """A design tool failed; the message is its own complaint."""


def yowasp_command(module: str, function: str) -> list[str]:
    """The command line that runs one YoWASP tool in this Python."""
    program = f"import sys, {module}; sys.exit({module}.{function}(sys.argv[1:]))"
    return [sys.executable, "-c", program]


def run_tool(command: list[str], folder: Path) -> str:
    """Run a tool in `folder`, and return what it printed."""
    result = subprocess.run(
        command, cwd=folder, capture_output=True, encoding="utf-8", errors="replace", check=False
    )
    output = result.stdout + result.stderr
    if result.returncode:
        lines = output.strip().splitlines() or [f"exit status {result.returncode}"]
        raise ToolError(next((line for line in lines if "error:" in line.lower()), lines[-1]))
    return output
