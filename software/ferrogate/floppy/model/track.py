"""Encoding a whole track: ISO 8378-2 4.2 and 4.3, ISO 5654-2 clauses 5 to 7."""

from collections.abc import Iterable
from dataclasses import replace

from ferrogate.common.errors import FerrogateError
from ferrogate.floppy.media.disk import (
    RX02_MARKS,
    RX02_SIZE,
    Encoding,
    Sector,
    Track,
    code_for_size,
    sectors_recorded,
)
from ferrogate.floppy.media.profile import TrackFormat
from ferrogate.floppy.model.code import (
    GAP_BYTE,
    SYNC,
    WINDOWS_PER_BYTE,
    ZEROS,
    Windows,
    crc,
    modulate,
    spread_out,
    windows_per_revolution,
)
from ferrogate.floppy.model.fields import INDEX_MARK
from ferrogate.floppy.model.rx02 import modulate_rx02
from ferrogate_gateware.standards import floppy as standard

# IBM's gaps after the index, the index mark and an ID field; and its data gaps by size code.
_USUAL_GAPS = {Encoding.FM: (40, 26, 11), Encoding.MFM: (80, 50, 22)}
_USUAL_DATA_GAPS = {Encoding.FM: (27, 42, 58, 138), Encoding.MFM: (54, 54, 84, 116)}
_SHORT_INDEX_GAP = {Encoding.FM: 16, Encoding.MFM: 32}  # ISO 8378-2 4.2.1 and 4.3.1
_SAFE_DATA_GAP = 8  # with less, a rewritten sector runs into the next
_FM_MARGINS = 8, 2  # the FM gap bytes before and after an FM sector on a mixed track


def interleaved_numbers(count: int, interleave: int, first: int = 1) -> list[int]:
    """The sector numbers in the order in which they pass the head: ISO 5654-2 6.2.2.3."""
    return [first + n for start in range(interleave) for n in range(start, count, interleave)]


def _field_bytes(encoding: Encoding, body: int) -> int:
    return ZEROS[encoding] + len(SYNC[encoding]) + 1 + body + 2


def track_bytes(layout: TrackFormat, sizes: Iterable[int] | None = None) -> int:
    """The bytes from the index to the end of the last data gap, for sectors of these sizes."""
    encoding = layout.encoding
    if sizes is None:
        sizes = [size // (1 + layout.is_rx02) for size in layout.sizes.values()]
    total = layout.index_gap
    if layout.index_mark_gap is not None:
        total += _field_bytes(encoding, 0) - 2 + layout.index_mark_gap
    frame = _field_bytes(encoding, 4) + layout.id_gap + layout.data_gap
    return total + sum(frame + _field_bytes(encoding, size) for size in sizes)


def revolution_bytes(rate: int, rpm: int) -> int:
    return windows_per_revolution(rate, rpm) // WINDOWS_PER_BYTE


def fitted_layout(
    encoding: Encoding, rate: int, rpm: int, sizes: list[int], first_number: int = 1
) -> TrackFormat:
    """A format with IBM's gaps for sectors of these sizes, shortened if needed to fit the track."""
    index_gap, index_mark_gap, id_gap = _USUAL_GAPS[encoding]
    size_code, count = code_for_size(max(sizes, default=0)), len(sizes)
    usual = TrackFormat(
        encoding, rate, count, size_code, index_gap, index_mark_gap, id_gap, 0, first_number
    )
    short = replace(usual, index_gap=_SHORT_INDEX_GAP[encoding], index_mark_gap=None)
    for layout, least in (usual, _SAFE_DATA_GAP), (short, 1):
        # One per cent is left for a drive that spins too fast.
        room = (revolution_bytes(rate, rpm) * 99 // 100 - track_bytes(layout, sizes)) // max(
            count, 1
        )
        if room >= least:
            break
    data_gap = min(max(room, 1), _USUAL_DATA_GAPS[encoding][min(size_code, 3)])
    return replace(layout, data_gap=data_gap)


def is_mixed(track: Track) -> bool:
    """Whether FM and MFM sectors share the track."""
    return any(sector.encoding not in (None, track.encoding) for sector in track.sectors)


def is_rx02(track: Track) -> bool:
    """Whether it has data fields in DEC's double density."""
    return (
        track.encoding is Encoding.FM
        and not is_mixed(track)
        and any(s.is_rx02 for s in track.sectors)
    )


def _room(sector: Sector, on_rx02_track: bool) -> int:
    """The bytes of the track's own code that a sector's data takes up, or would if it had any."""
    is_double = sector.is_rx02 or (sector.data is None and sector.size == RX02_SIZE)
    return sector.size // (1 + (on_rx02_track and is_double))


def sector_overhead(encoding: Encoding) -> int:
    """The bytes that a sector takes up besides its data and the gap after that."""
    return _field_bytes(encoding, 4) + _USUAL_GAPS[encoding][2] + _field_bytes(encoding, 0)


def _sizes(track: Track) -> list[int]:
    """The room that each sector's data needs. On a mixed track, it is counted in MFM's bytes."""
    sectors = sectors_recorded(track)
    if not is_mixed(track):
        rx02 = is_rx02(track)
        return [_room(sector, rx02) for sector in sectors]
    frame = 2 * (sector_overhead(Encoding.FM) + sum(_FM_MARGINS)) - sector_overhead(Encoding.MFM)
    return [
        2 * s.size + frame if (s.encoding or track.encoding) is Encoding.FM else s.size
        for s in sectors
    ]


def overflow(track: Track, layout: TrackFormat, rpm: int) -> int:
    """By how many bytes the track is longer than one revolution, if it is."""
    # The index may cut the last data gap short: ISO 8378-2 4.3.6.
    needed = track_bytes(layout, None if track.bad else _sizes(track)) - layout.data_gap
    return max(needed - revolution_bytes(layout.rate, rpm), 0)


def fit_format(track: Track, rpm: int | None = None) -> tuple[TrackFormat, int]:
    """A format that holds `track`, and the rpm that goes with it. The track needs an encoding.

    The format of a mixed track is MFM. Its FM sectors have half that data rate.
    """
    assert track.encoding is not None
    encoding, rate = track.encoding, track.rate
    if encoding is Encoding.FM and is_mixed(track):
        encoding, rate = Encoding.MFM, 2 * rate
    first = min((sector.number for sector in track.sectors), default=1)
    rpm = rpm or usual_rpm(track)
    return fitted_layout(encoding, rate, rpm, _sizes(track), first), rpm


def usual_rpm(track: Track) -> int:
    """The rpm of the drives that use this track's bit rate and have room for its sectors."""
    assert track.encoding is not None
    if track.rate in (150_000, 300_000):
        return 360
    if track.rate != (250_000 if track.encoding is Encoding.FM else 500_000):
        return 300
    layout, _ = fit_format(track, 360)
    return 360 if layout.data_gap >= _SAFE_DATA_GAP else 300


class _Writer:
    def __init__(self, encoding: Encoding, *, rx02: bool = False) -> None:
        """With `rx02`, the windows are half as long as FM's."""
        self.encoding, self._rx02 = encoding, rx02
        self.data = bytearray()
        self.clocks: dict[int, int] = {}
        self._inserts: dict[int, Windows] = {}  # by byte offset

    def windows(self) -> Windows:
        windows = modulate(self.encoding, bytes(self.data), self.clocks)
        windows = spread_out(windows) if self._rx02 else windows
        for offset, insert in self._inserts.items():
            windows[offset * WINDOWS_PER_BYTE << self._rx02 :][: len(insert)] = insert
        return windows

    def gap(self, count: int) -> None:
        self.data += bytes([GAP_BYTE[self.encoding]]) * count

    def mark(self, mark: int) -> None:
        index = mark == INDEX_MARK
        self.data += bytes(ZEROS[self.encoding])
        if self.encoding is Encoding.FM:
            clock = standard.FM_INDEX_MARK_CLOCK if index else standard.FM_MARK_CLOCK
            self.clocks[len(self.data)] = clock
        else:
            clock = standard.MFM_INDEX_SYNC_CLOCK if index else standard.MFM_SYNC_CLOCK
            for _ in range(standard.MFM_SYNC_COUNT):
                self.clocks[len(self.data)] = clock
                self.data.append(standard.MFM_INDEX_SYNC if index else standard.MFM_SYNC)
        self.data.append(standard.INDEX_MARK if index else mark)

    def field(self, mark: int, body: bytes, *, valid: bool = True) -> None:
        self.mark(mark)
        check = crc(self.encoding, bytes([mark]) + body) ^ (0 if valid else 0xFFFF)
        body += check.to_bytes(2, "big")
        if self._rx02 and mark in RX02_MARKS and len(body) == RX02_SIZE + 2:
            self._inserts[len(self.data)] = windows = modulate_rx02(body)
            body = bytes(len(windows) // (2 * WINDOWS_PER_BYTE))
        self.data += body

    def sector(self, sector: Sector, id_gap: int) -> None:
        if sector.inferred:
            self.gap(_field_bytes(self.encoding, 4))
        else:
            self.field(standard.ID_MARK, bytes(sector.address))
        self.gap(id_gap)
        if sector.data is None:
            self.gap(_field_bytes(self.encoding, _room(sector, self._rx02)))
        else:
            self.field(sector.mark, sector.data, valid=sector.status.trusted)

    def fm_sector(self, sector: Sector) -> None:
        """Write an FM sector on an MFM track. Each FM window is as long as two of MFM's."""
        writer = _Writer(Encoding.FM)
        writer.gap(_FM_MARGINS[0])
        writer.sector(sector, _USUAL_GAPS[Encoding.FM][2])
        writer.gap(_FM_MARGINS[1])
        self._inserts[len(self.data)] = spread_out(writer.windows())
        self.data += bytes(2 * len(writer.data))

    def bad_sector(self, layout: TrackFormat) -> None:
        """Write what a bad track has instead of a sector: ISO 5654-2 7.2 to 7.5."""
        self.field(standard.ID_MARK, standard.BAD_TRACK_ADDRESS)
        data_field = _field_bytes(self.encoding, 128 << layout.size_code)
        self.gap(layout.id_gap + data_field + layout.data_gap)


def mark_windows(encoding: Encoding, mark: int) -> Windows:
    """The windows of an address mark, starting at the last of the 00 bytes before it."""
    writer = _Writer(encoding)
    writer.mark(mark)
    return writer.windows()[WINDOWS_PER_BYTE * (ZEROS[encoding] - 1) :]


def encode_track(track: Track, layout: TrackFormat, rpm: int) -> Windows:
    """Encode exactly one revolution, from index to index, with the sectors in the track's order.

    An untrusted sector gets a wrong CRC. A missing sector gets no data field, and an inferred one
    gets no ID field either. An RX02 track has two windows for each of its FM's.
    """
    rx02 = is_rx02(track)
    writer = _Writer(layout.encoding, rx02=rx02)
    writer.gap(layout.index_gap)
    if layout.index_mark_gap is not None:
        if track.bad:  # ISO 5654-2 7.1
            writer.gap(_field_bytes(layout.encoding, 0) - 2)
        else:
            writer.mark(INDEX_MARK)
        writer.gap(layout.index_mark_gap)
    if track.bad:
        for _ in range(layout.sectors):
            writer.bad_sector(layout)
    else:
        for sector in sectors_recorded(track):
            if (sector.encoding or track.encoding or layout.encoding) is layout.encoding:
                writer.sector(sector, layout.id_gap)
            else:
                writer.fm_sector(sector)
            writer.gap(layout.data_gap)
    room = revolution_bytes(layout.rate, rpm)
    if excess := overflow(track, layout, rpm):
        raise FerrogateError(
            f"a track of {room + excess} bytes does not fit in the {room} bytes of one revolution "
            f"at {layout.rate // 1000} kbit/s and {rpm} rpm; save it as IMD, or leave it out"
        )
    writer.gap(room + 1 - len(writer.data))
    return writer.windows()[: windows_per_revolution(layout.rate, rpm) << rx02]
