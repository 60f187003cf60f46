"""Compiling a design's C++ to a shared library. Libraries are cached by content."""

import hashlib
import importlib.util
import logging
import os
import platform
import shlex
import shutil
import sys
import tempfile
from collections.abc import Sequence
from importlib import resources
from pathlib import Path

import platformdirs

from ferrogate.common.errors import FerrogateError
from ferrogate_gateware.yosys import ToolError, run_tool

_SUFFIX = {"win32": ".dll", "darwin": ".dylib"}.get(sys.platform, ".so")
_FLAGS = ["-std=c++17", "-O1", "-fno-exceptions", "-shared", "-fvisibility=hidden"]
# Python would not find MinGW's own libraries. Zig needs none, and takes `-static` for an archive.
_LINKING = "-static" if sys.platform == "win32" else "-fPIC"
_INSTALL = {
    "win32": "install MinGW-w64 (MSYS2's mingw-w64-ucrt-x86_64-gcc) and put it on PATH",
    "darwin": "run `xcode-select --install`",
}.get(sys.platform, "install g++ (Debian: `apt install g++`; Fedora: `dnf install gcc-c++`)")
_EXTRA = "run `pip install 'ferrogate[compiler]'`"
# `cc` compiles C++ too. `c++` would first spend minutes on a library that the harness never uses.
_ZIG = [sys.executable, "-m", "ziglang", "cc", "-g0", "-mcpu=baseline", "-fPIC"]
_ZIG_NOTICE = (
    "Compiling the gateware for the simulator, with Zig. This is done once for each design. "
    "The first time, Zig builds its own runtime too, which on Windows takes minutes."
)
_LOG = logging.getLogger(__name__)


def _cache_folder() -> Path:
    override = os.environ.get("FERROGATE_CACHE")
    return Path(override) if override else platformdirs.user_cache_path("ferrogate")


def _compilers() -> list[list[str]]:
    """The one that CXX names, or else all that are installed, the best first."""
    if chosen := shlex.split(os.environ.get("CXX", ""), posix=os.name == "posix"):
        if not shutil.which(chosen[0]):
            raise FerrogateError(f"there is no {chosen[0]}, which CXX names; correct or unset CXX")
        return [[*chosen, _LINKING]]
    found = [[name, _LINKING] for name in ("g++", "clang++", "c++") if shutil.which(name)]
    if importlib.util.find_spec("ziglang"):
        found.append(_ZIG)
    if not found:
        raise FerrogateError(f"the simulator needs a C++ compiler: {_EXTRA}, or {_INSTALL}")
    return found


def _compile(arguments: list[str], folder: Path) -> None:
    """Try each compiler in turn, because macOS has a `g++` that only offers to install one."""
    failures = []
    for compiler in (compilers := _compilers()):
        if compiler is _ZIG:
            _LOG.info(_ZIG_NOTICE)
        try:
            run_tool([*compiler, *arguments], folder)
            return
        except (ToolError, OSError) as error:
            failures.append(error)
    fix = "" if _ZIG in compilers else f"; for another compiler, unset CXX and {_EXTRA}"
    raise FerrogateError(f"the simulator did not compile: {failures[-1]}{fix}") from failures[-1]


def compile_design(source: str, flags: Sequence[str] = ()) -> Path:
    """The library that runs the `Design` in `source`."""
    harness = resources.files(__package__).joinpath("harness.cc").read_text(encoding="utf-8")
    content = [source, harness, *_FLAGS, *flags]
    digest = hashlib.sha256("\0".join([*content, platform.machine()]).encode()).hexdigest()
    library = _cache_folder() / f"sim-{digest[:24]}{_SUFFIX}"
    if library.exists():
        return library

    library.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=library.parent) as name:
        folder = Path(name)
        (folder / "harness.cc").write_text(harness, encoding="utf-8")
        (folder / "design.cc").write_text(source, encoding="utf-8")
        _compile([*_FLAGS, *flags, "harness.cc", "-o", library.name], folder)
        (folder / library.name).replace(library)
    return library
