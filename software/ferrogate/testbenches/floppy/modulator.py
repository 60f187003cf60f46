"""Fields for the modulator, and the windows that the model gives for them."""

from random import Random

from ferrogate.floppy.media.disk import Encoding
from ferrogate.floppy.model.code import SYNC, WINDOWS_PER_BYTE, crc, modulate
from ferrogate.testbenches.testbench import Testbench
from ferrogate_gateware.cores import Symbol
from ferrogate_gateware.standards import floppy as iso

_PAUSES = 0, 0, 1, 5  # clocks before a byte
_CLOCKS_PER_WINDOW = 8  # far more than the stalls need
_CLOCKS_OF_MARK = {
    iso.INDEX_MARK: iso.FM_INDEX_MARK_CLOCK,
    iso.MFM_INDEX_SYNC: iso.MFM_INDEX_SYNC_CLOCK,
    iso.MFM_SYNC: iso.MFM_SYNC_CLOCK,
}


def bench() -> Testbench:
    bench, random = Testbench(("o",)), Random(1)

    def write(name: str, encoding: Encoding, *runs: tuple[Symbol, bytes]) -> None:
        """A zero byte goes last, so that no case's first clock depends on the case before."""
        bench.case(f"{encoding.name}: {name}")
        items = [(symbol, byte) for symbol, run in runs for byte in run] + [(Symbol.BYTE, 0)]
        for symbol, byte in items:
            is_given = symbol in (Symbol.BYTE, Symbol.MARK)
            values = {
                "encoding": encoding is Encoding.MFM,
                "i_payload_symbol": symbol.value,
                "i_payload_byte": byte if is_given else random.getrandbits(8),
            }
            bench.offer(values, pause=random.choice(_PAUSES))
        clocks = {
            at: _CLOCKS_OF_MARK.get(byte, iso.FM_MARK_CLOCK)
            for at, (symbol, byte) in enumerate(items)
            if symbol is Symbol.MARK
        }
        for window in modulate(encoding, bytes(byte for _, byte in items), clocks).tolist():
            bench.expect("o", {"o_payload": window})
        bench.end += len(items) * WINDOWS_PER_BYTE * _CLOCKS_PER_WINDOW

    for encoding in Encoding.MFM, Encoding.FM:
        sync = SYNC[encoding]
        mark_symbol = Symbol.BYTE if sync else Symbol.MARK
        write("plain bytes", encoding, (Symbol.BYTE, random.randbytes(20)))
        index_sync = Symbol.MARK, bytes([iso.MFM_INDEX_SYNC] * len(sync))
        write("the index mark", encoding, index_sync, (mark_symbol, bytes([iso.INDEX_MARK])))
        for name, mark, length, check in (
            ("an ID field", iso.ID_MARK, 4, Symbol.EDC),
            ("a data field", iso.DATA_MARK, 32, Symbol.EDC),
            ("deleted data with a wrong CRC", iso.DELETED_DATA_MARK, 8, Symbol.WRONG_EDC),
        ):
            body = random.randbytes(length)
            value = crc(encoding, bytes([mark]) + body) ^ (0 if check is Symbol.EDC else 0xFFFF)
            start = (Symbol.MARK, sync), (mark_symbol, bytes([mark]))
            write(name, encoding, *start, (Symbol.BYTE, body), (check, value.to_bytes(2)))
    return bench
