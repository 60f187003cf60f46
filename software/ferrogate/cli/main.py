"""The `ferrogate` command. Each subcommand is imported only when it runs, so that help is quick."""

import atexit
import gc
import importlib
import io
import logging
import os
import sys

import click

from ferrogate import __version__
from ferrogate.cli.common import exit_if_lost
from ferrogate.common.errors import FerrogateError
from ferrogate.common.job import job

# Each subcommand is the `command` of the module with the same name in this package.
COMMANDS = {
    "demo": "Write, damage and read back a disk and a tape in simulation.",
    "floppy": "Read, write or format a disk in a drive.",
    "tape": "Read, write or move a tape on a drive.",
    "convert": "Decode, merge or convert captures and images.",
    "info": "Identify a file, and map its sectors or blocks.",
    "check": "Check a medium against its standard, clause by clause.",
    "report": "Draw a medium and its health on one HTML page.",
    "ls": "List the files on a labelled tape or diskette.",
    "extract": "Copy the files out of a tape or diskette.",
    "pack": "Make a labelled tape or diskette image from files.",
    "formats": "List the disk profiles and the file formats.",
    "doctor": "Diagnose the link, the cable and the drive.",
    "build": "Build a bitstream for a board.",
    "export": "Write a core as stand-alone Verilog.",
}
_GROUPS = ("floppy", "tape")  # these are packages, and `command` is in their module `commands`


def _tune_process() -> None:
    """Apply four tweaks that together take a quarter off the time of a short conversion."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # numpy would start a thread for each core
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)  # or Python would search every object for cycles as it ends
    # glibc returns each large array to the system until a larger one has been freed, so free one.
    bytes(1 << 24)


class _Notices(logging.Handler):
    """Shows what the library logs, which is only why a wait is long."""

    def emit(self, record: logging.LogRecord) -> None:
        click.echo(record.getMessage(), err=True)


_NOTICES = _Notices()


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        _tune_process()
        module = f"{cmd_name}.commands" if cmd_name in _GROUPS else cmd_name
        return importlib.import_module(f"ferrogate.cli.{module}").command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(COMMANDS.items()))

    def invoke(self, ctx: click.Context) -> None:
        try:
            with job() as running:
                super().invoke(ctx)
            exit_if_lost(running.incomplete)
        except BrokenPipeError:
            raise  # click ends quietly when the reader of a pipe has gone
        except (FerrogateError, OSError, KeyboardInterrupt) as error:
            if ctx.params["traceback"]:
                raise
            click.echo(f"ferrogate: {_one_line(error)}", err=True)
            sys.exit(1)


def _one_line(error: BaseException) -> str:
    if isinstance(error, KeyboardInterrupt):
        return "interrupted"
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}"
    return str(error)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="ferrogate")
@click.option("--traceback", is_flag=True, help="Show the Python traceback of an error.")
def main(traceback: bool) -> None:
    """Read, write and recover half-inch tapes and FM/MFM floppy disks.

    \b
    Exit status: 0 all good, 1 could not do it, 2 usage,
    3 finished, but data was lost or the medium does not conform.
    """
    logging.getLogger("ferrogate").addHandler(_NOTICES)
    logging.getLogger("ferrogate").setLevel(logging.INFO)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a pipe on Windows is not UTF-8
