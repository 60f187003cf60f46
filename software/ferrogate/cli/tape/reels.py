"""What the tape commands share: the --order option, and the summary of a reel."""

import click

from ferrogate.common.errors import FerrogateError
from ferrogate.common.status import tally
from ferrogate.common.wording import counted
from ferrogate.tape.media.order import parse_order
from ferrogate.tape.media.reel import ReelSummary


def checked_order(context: click.Context, option: click.Parameter, text: str | None) -> str | None:
    if text is None:
        return None
    try:
        parse_order(text)
    except FerrogateError as error:
        raise click.BadParameter(str(error)) from error
    return text


capture_options = click.option(
    "--order",
    metavar="TRACKS",
    callback=checked_order,
    help="The ISO track in each column of a tape capture, as in 765391824, "
    "or IBM's names for seven tracks, as in BA8421C. "
    "By default the order is found from the data.",
)
"""Adds --order to a command, which receives it as `order: str | None`."""


def summary(reel: ReelSummary) -> str:
    """Summarise a reel, as in "20 blocks: 18 good, 2 corrected; 2 tape marks"."""
    return f"{tally(reel.counts, 'block')}; {counted(reel.tape_marks, 'tape mark')}"
