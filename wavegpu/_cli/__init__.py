"""The `wavegpu` command."""

import os
import sys
import warnings
from typing import Annotated, Any

import typer

from wavegpu._basics.mpi import is_reported_by_another_rank
from wavegpu._basics.signals import exit_on_signals
from wavegpu._cli import jobs
from wavegpu._cli.bench import bench
from wavegpu._cli.demo import demo
from wavegpu._cli.doctor import doctor
from wavegpu._cli.operators import operators
from wavegpu._cli.plot import plot
from wavegpu._version import __version__

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
JOB_COMMANDS = (jobs.init, jobs.plan, jobs.run, jobs.verify, jobs.migrate, jobs.invert)
for command in (*JOB_COMMANDS, plot, demo, doctor, bench, operators):
    app.command()(command)

# The errors whose messages are written for users. Any other is shown with its type.
EXPECTED_ERRORS = (ValueError, OSError, MemoryError, FloatingPointError, ImportError)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"wavegpu {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Print the version.")] = False,
) -> None:
    """Accurate seismic wave simulation on NVIDIA GPUs and CPUs."""


def _print_one_line(label: str, message: object) -> None:
    print(f"{label}: {' '.join(str(message).split())}", file=sys.stderr)


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    _print_one_line("warning", message)


def _describe_error(error: Exception) -> str:
    """Return an error's message for a user, followed by any notes that were added to it."""
    if isinstance(error, OSError) and error.strerror:
        message = f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    elif isinstance(error, EXPECTED_ERRORS):
        message = str(error) or type(error).__name__
    else:
        message = f"{type(error).__name__}: {error} (set WAVEGPU_TRACEBACK=1 to see where)"
    return " ".join([message, *getattr(error, "__notes__", ())])


def main() -> None:
    """Run the command. Each warning is printed as one line, and so is an error, which exits with status 1."""
    warnings.showwarning = _show_warning
    try:
        with exit_on_signals():
            app(prog_name="wavegpu")
    except Exception as error:
        if os.environ.get("WAVEGPU_TRACEBACK"):
            raise
        if not is_reported_by_another_rank(error):
            _print_one_line("error", _describe_error(error))
        sys.exit(1)
