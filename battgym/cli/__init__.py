"""The `battgym` command. Each subcommand imports what it needs when it runs, so that `--help` is quick."""

import atexit
import gc
import io
import os
import re
import sys
import warnings
from collections.abc import Sequence
from functools import cache
from typing import Annotated, Any, NoReturn

import typer

from battgym import __version__
from battgym.cli.audit import audit_command
from battgym.cli.export import export_command
from battgym.cli.fit_cell import fit_cell_command
from battgym.cli.leaderboard import leaderboard_command
from battgym.cli.listing import list_command
from battgym.cli.reproduce import reproduce_command
from battgym.cli.run import run_command
from battgym.cli.train import train_command
from battgym.cli.tune import tune_command
from battgym.errors import InputError, MissingExtraError
from battgym.progress import Activity

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False)
app.command("list")(list_command)
app.command("run")(run_command)
app.command("leaderboard")(leaderboard_command)
app.command("train")(train_command)
app.command("tune")(tune_command)
app.command("audit")(audit_command)
app.command("export")(export_command)
app.command("fit-cell")(fit_cell_command)
app.command("reproduce")(reproduce_command)

# Some releases of Typer carry their own copy of Click, so find its class through one that Typer exports.
_UsageError: Any = typer.BadParameter.__mro__[1]


@app.callback(invoke_without_command=True)
def _top(context: typer.Context, version: Annotated[bool, typer.Option("--version")] = False) -> None:
    """Battery charging, EV energy and motor speed: how close does a controller come to the best possible?"""
    if context.invoked_subcommand is None:
        typer.echo(f"battgym {__version__}" if version else context.get_help())


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    """Run the command. A user's mistake gets one line on standard error, and status 2."""
    atexit.register(gc.freeze)  # else Python searches all that Numba has made for garbage before it exits
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a name may hold letters that the terminal's code page lacks
            stream.reconfigure(errors="backslashreplace")
    # Gymnasium colours its warnings, and repeats them at each `make`.
    warn_once = cache(lambda message: _say("warning", re.sub(r"\x1b\[\d+m(WARN: )?", "", message)))
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: warn_once(str(message))
        try:
            with Activity(""):
                sys.exit(app(arguments, prog_name="battgym", standalone_mode=False) or 0)
        except BrokenPipeError:  # as after `| head`
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            sys.exit(1)
        except (KeyboardInterrupt, typer.Abort):
            sys.exit(130)
        except _UsageError as error:
            _say("error", f"{error.format_message()} See --help.")
        except (InputError, MissingExtraError) as error:
            _say("error", error)
        except MemoryError as error:
            _say("error", f"out of memory: {error}")
        except OSError as error:
            _say("error", f"{error.strerror}: {error.filename2 or error.filename}" if error.filename else error)
    sys.exit(2)


def _say(kind: str, message: object) -> None:
    print(f"battgym: {kind}: {' '.join(str(message).split())}", file=sys.stderr)
