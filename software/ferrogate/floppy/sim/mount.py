"""Putting a file in a simulated drive, and saving what was written on it."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from ferrogate.common.callbacks import Warn, ignore
from ferrogate.common.output import refuse_existing
from ferrogate.floppy.drives.drive import DriveOptions
from ferrogate.floppy.drives.ferrogate.drive import FerrogateDrive
from ferrogate.floppy.formats.registry import writer_for
from ferrogate.floppy.media.disk import Disk
from ferrogate.floppy.media.flux import FluxDisk
from ferrogate.floppy.media.profile import Profile
from ferrogate.floppy.sim.disk import SimulatedDisk
from ferrogate.floppy.sim.drive import FloppyDriveModel, simulated_device
from ferrogate.floppy.sim.mechanism import Mechanism, mechanism_for
from ferrogate.sim.bench import simulate
from ferrogate.sim.designs import board_design
from ferrogate.sim.options import POLITE, Simulation
from ferrogate_gateware.protocol.link import Interface


@contextmanager
def drive_with_disk(
    disk: SimulatedDisk,
    mechanism: Mechanism,
    options: DriveOptions,
    *,
    simulation: Simulation = POLITE,
) -> Iterator[FerrogateDrive]:
    """Run the simulated gateware with a drive model on its pins."""
    board = simulation.board
    device = board_design(board, Interface.FLOPPY) if board else simulated_device()
    model = FloppyDriveModel(disk, mechanism, device.controller.clock_frequency)
    with simulate(device, model, simulation) as link:
        yield FerrogateDrive(link, options)


@contextmanager
def drive_with_file(
    path: Path,
    read: Callable[[Path], Disk | FluxDisk],
    options: DriveOptions,
    *,
    profile: Profile | None = None,
    writing: bool = False,
    simulation: Simulation = POLITE,
    warn: Warn = ignore,
) -> Iterator[FerrogateDrive]:
    """Simulate a drive with the disk that `read` loads from `path`. Writes are saved to `path`.

    With `writing`, a file that does not exist is a blank disk. A read-only file is a
    write-protected disk.
    """
    if writing:
        writer_for(path)
        refuse_existing(path, force=True)
    if writing and not path.exists():
        rpm = simulation.blank_rpm or (profile.rpm if profile else 300)
        disk = SimulatedDisk(None, profile, rpm)
    else:
        disk = SimulatedDisk(read(path), profile)
        disk.protected = not (os.access(path, os.W_OK) and path.stat().st_mode & 0o222)
    mechanism = mechanism_for(disk, simulation)
    try:
        with drive_with_disk(disk, mechanism, options, simulation=simulation) as drive:
            yield drive
    finally:
        disk.save(path, warn)
