"""A drive that handles only flux, for testing the jobs without the cost of the gateware."""

from contextlib import nullcontext

import numpy as np

from ferrogate.floppy.drives.drive import DriveOptions, Sense
from ferrogate.floppy.drives.flux_only import FluxOnlyDrive
from ferrogate.floppy.jobs.read import image_disk
from ferrogate.floppy.media.flux import Flux

TICK_RATE = 72e6


class Sampler(FluxOnlyDrive):
    """Plays and records a disk, with no gateware at all."""

    options = DriveOptions()
    holes = (0,)

    def __init__(self, disk):
        self.disk, self.position, self.revolutions = disk, (3, 0), 0

    def sense(self, *, selected=True):
        return Sense(selected and self.position[0] == 0, self.disk.protected, selected, False)

    def seek(self, position, *, recalibrate=False):
        self.position = position
        return self.sense()

    def stop(self):
        pass

    def capture(self, position, index_pulses):
        self.seek(position or self.position)
        start, index, times = 0, [], []
        while len(index) <= index_pulses:
            self.revolutions += 1
            played = self.disk.revolution(self.position, self.revolutions)
            length = round(played.seconds * TICK_RATE * self.slowness(self.revolutions))
            times.append(start + (played.angles * length).astype(np.int64))
            index += [start + round(angle * length) for angle in self.holes]
            start += length
        times, index = np.concatenate(times), np.array(index[:index_pulses])
        return Flux(times[times < index[-1]], index, int(index[-1]), TICK_RATE)

    def slowness(self, revolution):
        return 1

    def write_flux(self, position, seconds, revolution_seconds):
        self.seek(position)
        self.disk.splice(position, 0, 0, 1, seconds / revolution_seconds)


def read(drive, out, **options):
    return image_disk(lambda: nullcontext(drive), out, provenance={}, **options)
