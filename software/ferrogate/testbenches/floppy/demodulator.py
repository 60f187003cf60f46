"""Tracks for the demodulator, whole and damaged, and the fields that the model finds in them."""

from random import Random

import numpy as np

from ferrogate.common.status import Status
from ferrogate.floppy.media.disk import Encoding, Sector, Track
from ferrogate.floppy.media.profile import TrackFormat
from ferrogate.floppy.model.code import WINDOWS_PER_BYTE, Windows, wrong_clocks
from ferrogate.floppy.model.fields import Field, find_fields
from ferrogate.floppy.model.track import encode_track
from ferrogate.testbenches.testbench import Testbench
from ferrogate_gateware.cores import Part

_SPACINGS = 8, 8, 8, 9, 12  # clocks from one window to the next
_LATENCY = 7  # clocks
_MOST_VIOLATIONS = 7
_GAP_BYTES = 3


def _recorded(encoding: Encoding, *sectors: Sector) -> tuple[Windows, list[Field]]:
    """The sectors with short gaps, and their fields before any damage."""
    gap = _GAP_BYTES
    layout = TrackFormat(encoding, 250_000, len(sectors), 0, gap, None, gap, gap)
    windows = encode_track(Track(encoding, layout.rate, list(sectors)), layout, 300)
    fields = find_fields(windows, encoding)
    return windows[: fields[-1].end + _GAP_BYTES * WINDOWS_PER_BYTE], fields


def _play(bench: Testbench, name: str, encoding: Encoding, windows: Windows) -> None:
    bench.case(f"{encoding.name}: {name}")
    bench.set(bench.end, encoding=encoding is Encoding.MFM)
    times = (bench.end + np.cumsum(Random(name).choices(_SPACINGS, k=len(windows)))).tolist()
    for at, window in zip(times, windows.tolist(), strict=True):
        bench.offer({"i_payload": window}, at=at)
    bench.end = times[-1] + _SPACINGS[0]

    def expect(part: Part, end: int, **fields: int) -> None:
        """`end` is the window after the one that completes the part."""
        values = {f"o_payload_{key}": value for key, value in fields.items()}
        at = times[end - 1]
        bench.expect("o", values | {"o_payload_part": part.value}, at + 1, at + _LATENCY)

    fields = find_fields(windows, encoding)
    for field, following in zip(fields, [*fields[1:], None], strict=True):
        if not field.body:
            continue
        cut = following.window + WINDOWS_PER_BYTE if following else len(windows)
        body = field.window + WINDOWS_PER_BYTE
        expect(Part.MARK, body, byte=field.mark)
        for count, byte in enumerate(field.body, 1):
            if (end := body + count * WINDOWS_PER_BYTE) < cut:
                expect(Part.BYTE, end, byte=byte)
        if field.end < cut:
            wrong = min(wrong_clocks(encoding, windows[body - 1 : field.end]), _MOST_VIOLATIONS)
            expect(Part.END, field.end, verdict_edc_right=field.crc_ok, verdict_violations=wrong)
            for count in range(_GAP_BYTES):
                middle = times[field.end + count * WINDOWS_PER_BYTE + WINDOWS_PER_BYTE // 2]
                bench.hold("gap_bytes", count, middle, middle)


def bench() -> Testbench:
    bench, random = Testbench(("o",)), Random(1)

    def sector(size_code: int = 0, *, deleted: bool = False, inferred: bool = False) -> Sector:
        cylinder, side, number = random.randbytes(3)
        # Bytes that have the value of a mark or a sync are no mark.
        data = random.randbytes((128 << size_code) - 5) + bytes.fromhex("a1a1a1fbfe")
        address = cylinder, side, number, size_code
        return Sector(*address, data, Status.GOOD, deleted=deleted, inferred=inferred)

    for encoding in Encoding:
        is_mfm = encoding is Encoding.MFM
        windows, (id_field, data) = _recorded(encoding, sector(int(is_mfm), deleted=not is_mfm))
        windows[id_field.window + 2 * WINDOWS_PER_BYTE] ^= 1
        windows[data.window + WINDOWS_PER_BYTE * np.arange(1, 28 if is_mfm else 10, 3)] ^= 1
        windows[id_field.window - 3 * WINDOWS_PER_BYTE :][:WINDOWS_PER_BYTE] = 0
        _play(bench, "a sector with wrong clocks, and a hole before its ID mark", encoding, windows)

        windows, (id_field, data) = _recorded(encoding, sector())
        windows[id_field.window + 3 * WINDOWS_PER_BYTE + 1] ^= 1
        kept = data.window + 8 * WINDOWS_PER_BYTE
        _play(bench, "data behind a damaged ID field", encoding, windows[:kept])

        windows, (_, data, id_field, last) = _recorded(encoding, sector(), sector())
        windows[last.window + 50 * WINDOWS_PER_BYTE + 1] ^= 1
        lost = slice(data.window + 5 * WINDOWS_PER_BYTE + 6, data.end)
        _play(bench, "data cut short, and then wrong data", encoding, np.delete(windows, lost))

    windows, (_, data) = _recorded(Encoding.MFM, Sector(1, 0, 1, 0), sector(inferred=True))
    kept = data.window + 8 * WINDOWS_PER_BYTE
    _play(bench, "data too far from an ID field", Encoding.MFM, windows[:kept])
    return bench
