"""The `FloppyDrive` protocol, implemented for a drive on a Ferrogate board."""

import random
from collections.abc import Iterator
from dataclasses import replace

from ferrogate.common.errors import DeviceError
from ferrogate.common.finding import Finding
from ferrogate.common.status import Status
from ferrogate.floppy.drives.drive import FloppyDrive, TrackReader
from ferrogate.floppy.drives.errors import Failure, FloppyError
from ferrogate.floppy.drives.ferrogate.controller import Controller
from ferrogate.floppy.drives.ferrogate.reader import GatewareReader, likely_channels
from ferrogate.floppy.drives.ferrogate.request import SELECT_LINES, Channel
from ferrogate.floppy.drives.ferrogate.sectors import SectorJudge
from ferrogate.floppy.layout.addresses import stated_address
from ferrogate.floppy.media.disk import Encoding, Sector, Track
from ferrogate.floppy.media.flux import Flux, Position
from ferrogate.floppy.model.track import fit_format
from ferrogate.link.client import DataLostError


class FerrogateDrive(Controller, FloppyDrive):
    """The gateware decodes and encodes the sectors. `Controller` has the plain operations."""

    def read_flux(self, position: Position | None, *, revolutions: int = 1) -> Flux:
        self.spindle()
        return self.read(position, Channel(), index_pulses=revolutions + 1).flux()

    def track_reader(self) -> TrackReader:
        return GatewareReader(self)

    def recover_from(self, error: DeviceError) -> bool:
        return isinstance(error, DataLostError) or (
            isinstance(error, FloppyError)
            and error.failure in (Failure.UNDERRUN, Failure.NOT_ARMED)
        )

    def stop(self) -> None:
        self._reset()

    def self_test(self) -> Iterator[Finding]:
        """Feed the modulator to the demodulator. Zeros at 500 kbit/s are the densest flux."""
        if not self.link.identity.can_write:
            return
        contents = [random.Random(0).randbytes(512), *[bytes(512)] * 5]
        sectors = [Sector(0, 0, n, 2, data, Status.GOOD) for n, data in enumerate(contents, 1)]
        track = Track(Encoding.MFM, 500_000, sectors)
        layout, _ = fit_format(track)
        try:
            reply = self.loop_back(track, layout, flux=True)
            yield Finding("link speed", True, "fast enough for the flux of a high-density disk")
        except FloppyError as error:
            if error.failure is not Failure.OVERRUN:
                raise
            fix = "use a high-speed USB port, with no hub"
            yield Finding(
                "link speed", False, f"too slow for the flux of a high-density disk; {fix}"
            )
            reply = self.loop_back(track, layout, flux=False)
        read = [s.data for s in SectorJudge().sectors(reply, 1) if s.status is Status.GOOD]
        if read == contents:
            yield Finding("loop", True, "the demodulator reads what the modulator writes")
        else:
            yield Finding(
                "loop", False, "the loop-back test failed; build and load the gateware again"
            )

    def other_units(self) -> Iterator[FloppyDrive]:
        tried = [SELECT_LINES[self.options.unit]]
        for unit, lines in SELECT_LINES.items():
            if lines not in tried:
                tried.append(lines)
                yield FerrogateDrive(self.link, replace(self.options, unit=unit))

    def address_under_head(self) -> int | None:
        for channel in likely_channels(self.read_flux(None)):
            sectors = SectorJudge().sectors(self.read(None, channel, index_pulses=2), 1)
            if (address := stated_address(Track(sectors=list(sectors)))) is not None:
                return address
        return None
