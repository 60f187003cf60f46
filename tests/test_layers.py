"""Imports run one way, the wings stay apart, and what lies behind a seam is known only there."""

import ast
import inspect
import os
import pkgutil
import re
import typing
from functools import cache

import pytest

import ferrogate
from tests.conftest import ROOT

FOLDERS = "gateware/ferrogate_gateware", "boards/ferrogate_boards", "software/ferrogate"
WINGS = "floppy", "tape"

# In each of these lists, a name may import only those before it.
PACKAGES = [folder.split("/")[1] for folder in FOLDERS]
BELOW_WINGS = "common", "link", "sim", "analysers"
HOST = [*BELOW_WINGS, *WINGS, "testbenches", "labels", "report", "jobs", "cli"]
ROOMS = ["media", "model", "layout", "decode", "formats", "drives", "sim", "conformance", "jobs"]

SEAMS = (
    "ferrogate.common.container.Container",
    "ferrogate.floppy.formats.container.DiskWriter",
    "ferrogate.floppy.formats.container.FluxWriter",
    "ferrogate.tape.formats.container.RecordWriter",
    "ferrogate.tape.formats.container.SignalWriter",
    "ferrogate.floppy.drives.drive.FloppyDrive",
    "ferrogate.floppy.drives.drive.TrackReader",
    "ferrogate.tape.decode.recording.Recording",
    "ferrogate.tape.decode.burst.Evidence",
)


@cache
def imports():
    """For each module of the source, the full name of everything that it imports, anywhere."""
    found = {}
    for folder in FOLDERS:
        for path in (ROOT / folder).rglob("*.py"):
            module = ".".join(path.relative_to((ROOT / folder).parent).with_suffix("").parts)
            found[module] = names = set()
            for node in ast.walk(ast.parse(path.read_text("utf-8"))):
                if isinstance(node, ast.Import):
                    names.update(alias.name for alias in node.names)
                elif isinstance(node, ast.ImportFrom):
                    assert not node.level, f"{module} has a relative import"
                    names.update(f"{node.module}.{alias.name}" for alias in node.names)

    def origins(name):
        """A name that a module has itself imported, as a registry does, counts for both."""
        module, _, leaf = name.rpartition(".")
        return {name, *(other for other in found.get(module, ()) if other.endswith(f".{leaf}"))}

    return {module: set().union(*map(origins, names)) for module, names in found.items()}


def imported(by, of):
    """Which modules that match `by` import something that matches `of`. Each matches a prefix."""
    modules = [module for module in imports() if re.match(rf"(?:{by})\b", module)]
    assert modules, f"no module matches {by}"
    return {(m, name) for m in modules for name in imports()[m] if re.match(rf"(?:{of})\b", name)}


def later(order, name):
    return "|".join(order[order.index(name) + 1 :])


def subpackages(package):
    return {path.parent.name for path in (ROOT / package).glob("*/__init__.py")}


def test_every_package_has_its_rank():
    assert subpackages(FOLDERS[-1]) == set(HOST)
    assert subpackages(f"{FOLDERS[-1]}/floppy") == set(ROOMS)
    assert subpackages(f"{FOLDERS[-1]}/tape") == set(ROOMS) - {"layout"}


@pytest.mark.parametrize("name", PACKAGES[:-1])
def test_the_three_packages(name):
    assert not imported(name, later(PACKAGES, name))


@pytest.mark.parametrize("name", HOST[:-1])
def test_the_hosts_packages(name):
    assert not imported(rf"ferrogate\.{name}", rf"ferrogate\.({later(HOST, name)})")


@pytest.mark.parametrize("room", ROOMS[:-1])
def test_the_rooms_of_a_wing(room):
    assert not imported(
        rf"ferrogate\.\w+\.{room}", rf"ferrogate\.(floppy|tape)\.({later(ROOMS, room)})"
    )


@pytest.mark.parametrize(("wing", "other"), [WINGS, WINGS[::-1]])
def test_neither_wing_imports_the_other(wing, other):
    theirs = rf"ferrogate(_gateware)?(\.protocol|\.standards)?\.{other}"
    assert imported(rf"ferrogate\.{other}", theirs)
    assert not imported(rf"ferrogate(_gateware)?\.{wing}", theirs)


def test_the_simulator_and_the_link_know_no_drive():
    assert not imported(
        r"ferrogate\.(common|link|sim)", r"ferrogate_gateware(\.protocol)?\.(floppy|tape)"
    )


def test_the_model_and_the_gateware_share_only_tables():
    assert not imported(r"ferrogate\.\w+\.model", r"ferrogate_gateware\.(?!standards)")
    assert not imported(r"ferrogate_gateware\.standards", "amaranth")


def test_no_job_knows_a_container():
    seam = "container|registry|report|analyser"
    jobs = r"ferrogate\.(cli|jobs|\w+\.jobs)"
    assert not imported(jobs, rf"ferrogate\.(floppy|tape)\.formats\.(?!({seam})\b)\w+")
    assert not imported(jobs, r"ferrogate\.analysers\.(csv|sigrok|vcd)")


def test_no_job_knows_a_device():
    devices = r"ferrogate\.\w+\.drives\.(ferrogate|flux_only|greaseweazle|ninetrack|pertec)"
    knowing = {module for module, _ in imported(r"ferrogate\.(cli|jobs|\w+\.jobs)", devices)}
    # These two make a drive from a port or a link.
    assert knowing == {"ferrogate.jobs.devices", "ferrogate.jobs.doctor"}
    assert not imported(r"ferrogate\.\w+\.jobs", r"ferrogate_gateware\.protocol")


def test_signal_handling_merging_and_files_know_no_recording():
    gcr = r"ferrogate\.tape\.\w+\.gcr|ferrogate_gateware\.standards\.iso5652"
    shared = (
        r"ferrogate\.(analysers|jobs|cli|tape\.(media|formats|jobs|(model|decode)\.(?!gcr)\w+))"
    )
    knowing = {module for module, _ in imported(shared, gcr)}
    # NRZI has the CRC of ISO 5652, so the check sums that take its description are shared.
    assert knowing == {"ferrogate.tape.decode.registry", "ferrogate.tape.model.characters"}


def test_no_module_goes_round_the_layers_by_the_public_names():
    public = rf"ferrogate\.({'|'.join(ferrogate.__all__)})|ferrogate$"
    assert not imported("ferrogate", public)


def test_only_the_command_line_prints():
    assert not imported(r"ferrogate\.(?!cli|__main__)\w+", "click|rich")


@pytest.mark.parametrize("name", SEAMS)
def test_each_seam_is_a_protocol_with_no_any(name):
    seam = pkgutil.resolve_name(name)
    assert typing.Protocol in [typing.get_origin(base) or base for base in seam.__bases__]
    assert not re.search(r"\bAny\b", inspect.getsource(seam))


@pytest.mark.parametrize("top", [*FOLDERS, "tests", "docs"])
def test_no_folder_is_sorted_by_prefixes(top):
    for folder, _, files in os.walk(ROOT / top):
        prefixes = (re.match(r"(?:test_)?(floppy|disk|tape|gcr)[-_]", name) for name in files)
        if not folder.endswith("__pycache__"):
            assert not any(prefixes), folder
