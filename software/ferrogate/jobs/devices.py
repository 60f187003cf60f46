"""Opening the drive that `--device` names: one on a board or a Greaseweazle, or a simulated one."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from pathlib import Path

from ferrogate.common.callbacks import Warn, ignore
from ferrogate.common.container import describe_input
from ferrogate.common.errors import DeviceError, FileError
from ferrogate.common.job import job
from ferrogate.common.scratch import Unpacked
from ferrogate.floppy.drives.drive import DriveOptions as FloppyOptions
from ferrogate.floppy.drives.drive import FloppyDrive
from ferrogate.floppy.drives.ferrogate.drive import FerrogateDrive
from ferrogate.floppy.drives.greaseweazle.port import (
    names_greaseweazle,
    open_greaseweazle,
    plugged_in,
)
from ferrogate.floppy.formats.container import DiskSource
from ferrogate.floppy.media.disk import Disk
from ferrogate.floppy.media.flux import FluxDisk
from ferrogate.floppy.media.profile import Profile
from ferrogate.floppy.sim.mount import drive_with_file
from ferrogate.jobs.files import (
    content_of,
    find_container,
    open_disk_file,
    open_file,
    open_tape_file,
)
from ferrogate.link.client import Link
from ferrogate.link.ports import NoBoardError, open_port
from ferrogate.sim.bench import simulated_medium
from ferrogate.sim.options import POLITE, Simulation
from ferrogate.tape.drives.drive import TapeDrive
from ferrogate.tape.drives.profile import DriveOptions as TapeOptions
from ferrogate.tape.drives.profile import DriveProfile
from ferrogate.tape.drives.profile_file import load_drive
from ferrogate.tape.drives.registry import INTERFACES, tape_drive
from ferrogate.tape.media.capture import TapeCapture
from ferrogate.tape.media.reel import Reel
from ferrogate.tape.sim.mount import SIMULATED_DRIVE, simulated_drive, simulated_options
from ferrogate_gateware.protocol.link import Interface


@contextmanager
def connect_floppy(
    device: str | None,
    options: FloppyOptions,
    *,
    profile: Profile | None = None,
    writing: bool = False,
    simulation: Simulation = POLITE,
    warn: Warn = ignore,
) -> Iterator[FloppyDrive]:
    """Open a floppy drive. The keyword arguments are for a simulated one: see `drive_with_file`."""
    if path := simulated_medium(device):
        with _simulated_floppy(path, options, profile, writing, simulation, warn) as drive:
            yield drive
    else:
        with _plugged_in(device, options, Interface.FLOPPY) as opened:
            yield FerrogateDrive(opened, options) if isinstance(opened, Link) else opened


def describe_floppy(
    device: str | None, options: FloppyOptions, profile: Profile | None
) -> dict[str, object]:
    """Describe the device and drive that a disk is read from, for its report."""
    if (path := simulated_medium(device)) and path.exists():
        with suppress(FileError):  # opening the drive will say what is wrong with the file
            inputs = [describe_input(*find_container(path, profile))]
            return {"device": "simulated", "drive": options.unit, "inputs": inputs}
    return {"device": device, "drive": options.unit}


def simulated_files(device: str | None, profile: Profile | None = None) -> tuple[Path, ...]:
    """The files that a simulated drive's medium is read from."""
    with job() as running:
        if path := simulated_medium(device):
            with suppress(FileError):  # opening the drive will say what is wrong with the file
                find_container(path, profile)
        return tuple(running.inputs.values())


def tape_profile(device: str | None, name: str | None) -> DriveProfile:
    """The drive profile with that name, or else the default one for this kind of device."""
    usual = SIMULATED_DRIVE if simulated_medium(device) else DriveProfile()
    return load_drive(name) if name else usual


@contextmanager
def connect_tape(
    device: str | None,
    interface: Interface | None,
    options: TapeOptions,
    *,
    writing: bool = False,
    simulation: Simulation = POLITE,
    warn: Warn = ignore,
) -> Iterator[TapeDrive]:
    """Open a tape drive. A board reports its `interface`; a simulation defaults to ninetrack.

    The keyword arguments are for a simulated drive: see `simulated_drive`.
    """
    if simulated_medium(device):
        options = simulated_options(options)
    with _tape_link(device, interface, options, writing, simulation, warn) as link:
        yield tape_drive(link, options, warn)


@contextmanager
def connect_device(
    device: str | None,
    interface: Interface | None,
    floppy: FloppyOptions,
    tape: TapeOptions,
    *,
    simulation: Simulation = POLITE,
    warn: Warn = ignore,
) -> Iterator[Link | FloppyDrive]:
    """Open the link to a board with any interface, or the drive on another maker's device.

    A simulation defaults to the interface that suits its file.
    """
    if not (path := simulated_medium(device)):
        with _plugged_in(device, floppy, *[interface] if interface else Interface) as opened:
            yield opened
    elif interface is Interface.FLOPPY or (not interface and _holds_disk(path)):
        with _simulated_floppy(path, floppy, simulation=simulation, warn=warn) as drive:
            yield drive.link
    else:
        with _tape_link(device, interface, tape, simulation=simulation) as link:
            yield link


@contextmanager
def _plugged_in(
    device: str | None, floppy: FloppyOptions, *interfaces: Interface
) -> Iterator[Link | FloppyDrive]:
    """With no `device`, a board that has one of the interfaces comes before a Greaseweazle."""
    with ExitStack() as stack:
        opened: Link | FloppyDrive
        try:
            opened = stack.enter_context(_board(device, *interfaces))
        except DeviceError as error:
            if Interface.FLOPPY not in interfaces:
                raise
            if names_greaseweazle(device) or (not device and plugged_in()):
                opened = stack.enter_context(open_greaseweazle(device or "gw", floppy))
            elif isinstance(error, NoBoardError):
                raise NoBoardError(
                    "no board is plugged in, nor a Greaseweazle; "
                    "give --device as PORT, gw:PORT or sim:FILE"
                ) from None
            else:
                raise
        yield opened


@contextmanager
def _board(device: str | None, *interfaces: Interface) -> Iterator[Link]:
    if names_greaseweazle(device):
        raise DeviceError("a Greaseweazle runs only floppy drives; a tape needs a Ferrogate board")
    with open_port(device) as link:
        link.require(*interfaces)
        yield link


def _check_writable(medium: Path, profile: Profile | None = None) -> None:
    """Refuse to write on a packed medium, or one of several, which would be saved by itself."""
    with job(separate=True):
        if medium.is_file() and isinstance(content_of(medium, profile), Unpacked):
            raise FileError(
                f"a simulated drive cannot write into {medium}; unpack it, or convert it, first"
            )


def _holds_disk(path: Path) -> bool:
    return isinstance(open_file(path), DiskSource)


def _simulated_floppy(
    path: Path,
    options: FloppyOptions,
    profile: Profile | None = None,
    writing: bool = False,
    simulation: Simulation = POLITE,
    warn: Warn = ignore,
) -> AbstractContextManager[FerrogateDrive]:
    def read(path: Path) -> Disk | FluxDisk:
        advice = "a floppy drive needs a disk"
        with job(separate=writing):  # a medium that is to be written is not an input
            return open_disk_file(path, profile=profile, warn=warn, advice=advice).medium

    if writing:
        _check_writable(path, profile)
    return drive_with_file(
        path, read, options, profile=profile, writing=writing, simulation=simulation, warn=warn
    )


@contextmanager
def _tape_link(
    device: str | None,
    interface: Interface | None,
    options: TapeOptions,
    writing: bool = False,
    simulation: Simulation = POLITE,
    warn: Warn = ignore,
) -> Iterator[Link]:
    if not (path := simulated_medium(device)):
        with _board(device, *[interface] if interface else INTERFACES) as link:
            yield link
        return

    def read(path: Path) -> Reel | TapeCapture:
        with job(separate=writing):  # a medium that is to be written is not an input
            return open_tape_file(path, warn=warn, advice="a tape drive needs a tape").medium

    if writing:
        _check_writable(path)
    with simulated_drive(
        path,
        read,
        interface or Interface.NINETRACK,
        options,
        writing=writing,
        simulation=simulation,
        warn=warn,
    ) as link:
        yield link
