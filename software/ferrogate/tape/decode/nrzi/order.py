"""Finding the track order from the data: the CRC gives each track a different weight."""

import numpy as np

from ferrogate.tape.media.capture import Rows
from ferrogate.tape.media.order import Order, every_order
from ferrogate.tape.model.characters import BITS, check_sum
from ferrogate.tape.model.nrzi import split_checks
from ferrogate_gateware.standards import nrzi
from ferrogate_gateware.standards.nine_track import TRACKS


def fitting_orders(blocks: list[Rows]) -> list[Order]:
    """The orders in which all these blocks pass the CRC. Each block leaves one order in 256."""
    orders = every_order()
    weights = (1 << np.arange(TRACKS)).astype(np.uint16)
    for data, crc, _ in filter(None, map(split_checks, blocks)):
        mask = check_sum(nrzi.CRC, np.zeros(1, np.uint16))
        totals = np.full(len(orders), mask)
        for line, (track, last) in enumerate(zip(BITS[data].T, BITS[crc], strict=True)):
            shares = check_sum(nrzi.CRC, track * weights[:, None]) ^ mask ^ last * weights
            totals ^= shares[orders[:, line]]
        orders = orders[totals == 0]
    return [tuple(order) for order in orders.tolist()]
