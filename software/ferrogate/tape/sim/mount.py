"""Mounting a file on a simulated tape drive, and saving what was written on it."""

import math
import stat
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path

from ferrogate.common.callbacks import Warn, ignore
from ferrogate.common.errors import FerrogateError
from ferrogate.common.output import new_file
from ferrogate.link.client import Link
from ferrogate.sim.bench import simulate
from ferrogate.sim.designs import board_design
from ferrogate.sim.options import POLITE, Simulation
from ferrogate.tape.decode.capture import decode_capture
from ferrogate.tape.decode.recording import Recording
from ferrogate.tape.decode.reel import as_tape, merged_reel
from ferrogate.tape.decode.registry import DEFAULT_RECORDING, RECORDINGS, recording_at
from ferrogate.tape.decode.sections import NoRecordsError
from ferrogate.tape.drives.drive import TapeDrive
from ferrogate.tape.drives.profile import DriveOptions, DriveProfile
from ferrogate.tape.drives.profile_file import load_drive
from ferrogate.tape.drives.registry import tape_drive
from ferrogate.tape.formats.container import SignalWriter
from ferrogate.tape.formats.registry import check_output, write_records
from ferrogate.tape.formats.tbin import Tbin
from ferrogate.tape.media.capture import CAPTURE_IPS, TapeCapture
from ferrogate.tape.media.reel import Record, Reel
from ferrogate.tape.sim import device
from ferrogate.tape.sim.formatter import Electronics, Formatter
from ferrogate.tape.sim.quirks import FormatterQuirk, TransportQuirk
from ferrogate.tape.sim.records import lay_extents, unreadable_extents
from ferrogate.tape.sim.tape import SimulatedTape
from ferrogate.tape.sim.transport import Mechanism, Transport
from ferrogate_gateware.protocol.link import Interface
from ferrogate_gateware.standards import iso5652 as iso
from ferrogate_gateware.standards import nrzi

SIMULATED_DRIVE = DriveProfile(name="simulated", ips=device.IPS, high_ips=device.IPS)

_ADDRESSES = tuple("01234567")
_SHORTEST_REEL = 2.0  # inches
# A reel that is simulated for reading ends where its file does, so nothing can lie beyond EOT.
_BLANK_PAST_EOT = 1.0  # inches


def simulated_options(options: DriveOptions) -> DriveOptions:
    """The user's options, except for those that the simulated reel determines."""
    profile = replace(
        options.profile,
        blank_past_eot_inches=_BLANK_PAST_EOT,
        marker_inches=SIMULATED_DRIVE.marker_inches,
    )
    return replace(options, profile=profile)


@contextmanager
def transport_with_tape(tape: SimulatedTape) -> Iterator[TapeDrive]:
    """The simulated gateware, with a model of a bare transport on its pins."""
    transport = Transport(tape, Mechanism(), clock_frequency=device.CLOCK_FREQUENCY)
    with simulate(device.design(Interface.NINETRACK), transport) as link:
        yield tape_drive(link, DriveOptions(SIMULATED_DRIVE))


@contextmanager
def simulated_drive(
    path: Path,
    read: Callable[[Path], Reel | TapeCapture],
    interface: Interface,
    options: DriveOptions,
    *,
    writing: bool = False,
    simulation: Simulation = POLITE,
    warn: Warn = ignore,
) -> Iterator[Link]:
    """Yield the link to a simulated drive that is loaded with `read(path)`.

    The drive is as `simulation` describes it, and otherwise as the profile in `options` does.
    For reading, the EOT marker is just after the recording. With `writing`, the file need not
    exist. It is saved at the end, up to where writing stopped, unless the run was interrupted. A
    read-only file is a reel with no write ring.
    """
    reel_inches = 12 * simulation.reel_feet if writing and simulation.reel_feet else None
    if writing:
        check_output(path, force=True)
    blank = (writing and not path.exists()) or (path.is_file() and not path.stat().st_size)
    medium = None if blank else read(path)
    write_ring = not path.exists() or bool(path.stat().st_mode & stat.S_IWUSR)
    if simulation.board:
        design = board_design(simulation.board, interface, probe=options.probe)
    else:
        design = device.design(interface, probe=options.probe)
    clock = design.controller.clock_frequency
    profile = _true_profile(options, simulation, warn)
    density = simulation.density or (nrzi.DENSITY if profile.strobed else None)
    model: Transport | Formatter
    if interface is Interface.PERTEC:
        electronics = Electronics(
            ips=profile.ips,
            high_ips=profile.high_ips,
            address=_true_address(options, simulation, warn),
            write_ring=write_ring,
            quirks=simulation.quirks_of(FormatterQuirk, "formatter"),
        )
        probed = _tape(medium, density) if options.probe else None
        model = _formatter(medium, path, electronics, probed, reel_inches, clock, warn)
    else:
        tape = _tape(medium, density)
        mechanism = Mechanism(
            ips=profile.ips,
            ramp=profile.ramp_inches,
            head_spacing=profile.head_spacing_inches,
            eot=_eot(reel_inches, tape.length),
            write_ring=write_ring,
            inverted=profile.inverted,
            strobed=profile.strobed,
            quirks=simulation.quirks_of(TransportQuirk, "transport"),
        )
        model = Transport(tape, mechanism, clock_frequency=clock)
    try:
        with simulate(design, model, simulation=simulation) as link:
            yield link
    except Exception:
        _save(model, path)
        raise
    _save(model, path)


def _true_profile(options: DriveOptions, simulation: Simulation, warn: Warn) -> DriveProfile:
    profile = load_drive(simulation.drive) if simulation.drive else options.profile
    if simulation.ips:
        profile = replace(profile, ips=simulation.ips, high_ips=simulation.ips)
    ips = profile.high_ips if options.high_speed else profile.ips
    if ips != options.ips and not (simulation.ips or simulation.drive):
        warn(f"the simulated drive runs at {ips:g} in/s; --sim ips={options.ips:g} changes that")
    return profile


def _true_address(options: DriveOptions, simulation: Simulation, warn: Warn) -> int:
    match simulation.units:
        case ():
            if options.address:
                warn(f"the simulated drive has address 0; --sim unit={options.address} sets it")
            return 0
        case (unit,) if unit in _ADDRESSES:
            return int(unit)
    raise FerrogateError("a simulated formatter has one address; give one --sim unit, from 0 to 7")


def _tape(medium: Reel | TapeCapture | None, density: int | None) -> SimulatedTape:
    if isinstance(medium, TapeCapture):
        return SimulatedTape.of_capture(medium)
    if medium and (recording := recording_at(density)) is not DEFAULT_RECORDING:
        return SimulatedTape.of_recording(medium, recording)
    return SimulatedTape.of_records(medium) if medium else SimulatedTape()


def _eot(reel_inches: float | None, recorded: float) -> float:
    return reel_inches or max(recorded + iso.GAP_NOMINAL, _SHORTEST_REEL)


def _formatter(
    medium: Reel | TapeCapture | None,
    path: Path,
    electronics: Electronics,
    tape: SimulatedTape | None,
    reel_inches: float | None,
    clock_frequency: int,
    warn: Warn,
) -> Formatter:
    if tape:
        extents = unreadable_extents(tape)
    elif isinstance(medium, TapeCapture):  # the host's decoder stands in for the formatter
        extents = lay_extents(merged_reel([as_tape(medium, path, warn=warn)], warn))
    else:
        extents = lay_extents(medium or ())
    electronics.eot = _eot(reel_inches, extents[-1].stop if extents else 0.0)
    return Formatter(extents, electronics, clock_frequency=clock_frequency, tape=tape)


def _save(model: Transport | Formatter, path: Path) -> None:
    if isinstance(model, Formatter):
        if model.written:
            _save_records((extent.record for extent in model.extents), path)
    elif model.tape.written_to is not None:
        save_tape(model.tape, path)


def save_tape(tape: SimulatedTape, path: Path) -> None:
    """Save the tape as a capture, or as an image of what the host decodes from that capture."""
    writer = check_output(path, force=True)
    if isinstance(writer, SignalWriter):
        stop = tape.written_to or tape.length
        # The densest recording sets the sample rate. Only GCR alone is saved as differentiated.
        found = {_recording_with(spacing) for spacing in tape.spacings(stop)} or {DEFAULT_RECORDING}
        densest = max(found, key=lambda recording: recording.cells_per_inch)
        raw = any(recording.is_read_raw for recording in found)
        with new_file(path, force=True) as file:
            writer.write_transitions(file, tape.stretches(stop), densest, ips=CAPTURE_IPS, raw=raw)
        return
    with tempfile.TemporaryDirectory() as folder:
        capture = Path(folder, "reel.tbin")
        save_tape(tape, capture)
        records: Iterable[Record] = ()
        with suppress(NoRecordsError):  # writing ended before the first record
            records = merged_reel([decode_capture(Tbin().read(capture))])
        _save_records(records, path)


def _recording_with(spacing: float) -> Recording:
    return min(RECORDINGS, key=lambda each: abs(math.log(spacing * each.cells_per_inch)))


def _save_records(records: Iterable[Record], path: Path) -> None:
    with new_file(path, force=True) as file:
        write_records(check_output(path, force=True), file, records)
