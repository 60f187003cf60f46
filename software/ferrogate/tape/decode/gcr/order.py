"""Finding the track order from the data: the ECC gives each track a different weight."""

import numpy as np
from numpy.typing import NDArray

from ferrogate.tape.media.order import Order, every_order
from ferrogate.tape.model import gcr
from ferrogate.tape.model.gcr import checks
from ferrogate.tape.model.gcr.decode import read_patterns
from ferrogate.tape.model.gcr.frame import find_frame

_MOST_GROUPS = 48


def usable_groups(rows: gcr.Rows) -> checks.Patterns:
    """The groups that can show the track order: they are valid, or parity alone corrects them."""
    patterns, invalid = read_patterns(rows, find_frame(rows))
    parity, _ = checks.syndromes(patterns)
    patterns = patterns ^ parity[:, None] * invalid
    faults = invalid.sum(axis=1)
    return patterns[(faults == 1) | ((faults == 0) & (parity == 0))]


def _fits(orders: NDArray[np.uint8], group: checks.Patterns) -> NDArray[np.bool_]:
    total = np.zeros(len(orders), np.uint8)
    for line, pattern in enumerate(group):
        total ^= checks.ECC_WEIGHTS[:, pattern][orders[:, line]]
    return total == 0


def fits_usual_order(groups: checks.Patterns) -> bool:
    """Whether enough groups pass the ECC in the usual order to make a search unnecessary.

    Only groups whose nine patterns all differ are counted.
    """
    varied = groups[np.diff(np.sort(groups, axis=1), axis=1).all(axis=1)]
    passed = len({group.tobytes() for group in varied[checks.syndromes(varied)[1] == 0]})
    return passed > max(len(varied) / 2, 8)


def fitting_orders(groups: checks.Patterns) -> list[Order]:
    """The track orders in which the most groups pass the ECC. Empty if too few pass in any."""
    groups = np.unique(groups, axis=0)
    variety = np.count_nonzero(np.diff(np.sort(groups, axis=1), axis=1), axis=1)
    groups = groups[np.argsort(-variety, kind="stable")[:_MOST_GROUPS]]
    orders = every_order()
    # A group may hold an undetected error, so keep each order that fits any of the first few.
    orders = orders[np.any([_fits(orders, group) for group in groups[:4]], axis=0)]
    scores = np.sum([_fits(orders, group) for group in groups], axis=0)
    enough = max(scores.max(initial=0), 0.6 * len(groups))
    return [tuple(order) for order in orders[scores >= enough].tolist()]
