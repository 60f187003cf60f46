"""The public functions that open a drive. Their keywords are the command line's options."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

from ferrogate.common.callbacks import Warn, ignore
from ferrogate.common.errors import FerrogateError
from ferrogate.common.job import job
from ferrogate.common.unit import Access, check_ranges, for_one_block
from ferrogate.floppy.drives.drive import PIN_2_LEVELS, UNITS, Pin2
from ferrogate.floppy.drives.drive import DriveOptions as FloppyOptions
from ferrogate.floppy.jobs import unit as floppy
from ferrogate.floppy.jobs.unit import FloppyUnit
from ferrogate.floppy.layout.profiles import as_profile
from ferrogate.floppy.media.profile import Profile
from ferrogate.jobs.devices import (
    connect_floppy,
    connect_tape,
    describe_floppy,
    simulated_files,
    tape_profile,
)
from ferrogate.sim.bench import simulated_medium
from ferrogate.sim.options import Simulation
from ferrogate.tape.drives.profile import DriveOptions as TapeOptions
from ferrogate.tape.drives.registry import INTERFACES
from ferrogate.tape.jobs import unit as tape
from ferrogate.tape.jobs.unit import TapeUnit
from ferrogate.tape.media.order import parse_order

TAPE_INTERFACES = {interface.name.lower(): interface for interface in INTERFACES}
DECODERS = "drive", "gateware"


@contextmanager
def open_tape(
    device: str | None = None,
    *,
    writable: bool = False,
    interface: str | None = None,
    drive: str | None = None,
    ips: float | None = None,
    density: int | None = None,
    order: str | None = None,
    address: int = 0,
    high_speed: bool = False,
    decoder: str | None = None,
    blank_feet: float = TapeOptions.blank_feet,
    rewrites: int = TapeOptions.rewrites,
    accept_corrected: bool = False,
    sim: Simulation | Sequence[str] = (),
    warn: Warn = ignore,
) -> Iterator[TapeUnit]:
    """Open a tape drive for a `with` block, which leaves it stopped and with its gate shut."""
    check_ranges(tape.RANGES, ips=ips, address=address, blank_feet=blank_feet, rewrites=rewrites)
    _check_choice("interface", interface, list(TAPE_INTERFACES))
    _check_choice("decoder", decoder, DECODERS)
    profile = tape_profile(device, drive)
    options = TapeOptions(
        replace(profile, order=parse_order(order)) if order else profile,
        stated_ips=ips,
        blank_feet=blank_feet,
        rewrites=rewrites,
        accept_corrected=accept_corrected,
        address=address,
        high_speed=high_speed,
        density=density,
        probe=decoder == "gateware",
    )
    chosen, simulation = TAPE_INTERFACES.get(interface or ""), _simulation(device, sim)
    with job(separate=writable):
        access = Access(writable, {"device": device}, simulated_files(device), warn)
    connection = connect_tape(
        device, chosen, options, writing=writable, simulation=simulation, warn=warn
    )
    with connection as connected, for_one_block(TapeUnit(connected, access)) as unit:
        if decoder == "drive":
            connected.require_formatter()
        yield unit


@contextmanager
def open_floppy(
    device: str | None = None,
    *,
    writable: bool = False,
    profile: Profile | str | None = None,
    drive: str | int = FloppyOptions.unit,
    step_ms: float = FloppyOptions.step_ms,
    settle_ms: float = FloppyOptions.settle_ms,
    start_ms: float = FloppyOptions.start_ms,
    pin2: Pin2 = FloppyOptions.pin_2,
    tg43_from: int = FloppyOptions.tg43_from,
    precompensation_ns: float = FloppyOptions.precompensation_ns,
    sim: Simulation | Sequence[str] = (),
    warn: Warn = ignore,
) -> Iterator[FloppyUnit]:
    """Open a floppy drive for a `with` block, which leaves its motor off and its gate shut."""
    check_ranges(floppy.RANGES, step_ms=step_ms, settle_ms=settle_ms, start_ms=start_ms)
    check_ranges(floppy.RANGES, tg43_from=tg43_from, precompensation_ns=precompensation_ns)
    _check_choice("drive", drive := str(drive).lower(), UNITS)
    _check_choice("pin2", pin2, PIN_2_LEVELS)
    options = FloppyOptions(
        drive, step_ms, settle_ms, start_ms, pin2, tg43_from, precompensation_ns
    )
    profile, simulation = as_profile(profile), _simulation(device, sim)
    with job(separate=writable):
        provenance = describe_floppy(device, options, profile)
        access = Access(writable, provenance, simulated_files(device, profile), warn)
    connection = connect_floppy(
        device, options, profile=profile, writing=writable, simulation=simulation, warn=warn
    )
    with connection as connected, for_one_block(FloppyUnit(connected, access, profile)) as unit:
        yield unit


def _check_choice(name: str, value: str | None, choices: Sequence[str]) -> None:
    if value is not None and value not in choices:
        raise FerrogateError(f"{name} must be one of {', '.join(choices)}, not {value!r}")


def _simulation(device: str | None, sim: Simulation | Sequence[str]) -> Simulation:
    if isinstance(sim, Simulation):
        return sim
    if sim and not simulated_medium(device):
        raise FerrogateError("sim needs a simulated drive; give the device as sim:FILE")
    return Simulation.parse([sim] if isinstance(sim, str) else sim)
