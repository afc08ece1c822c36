"""The `qpass` command: finds the subcommand, and turns whatever goes wrong into one line and a status."""

from __future__ import annotations

import gc
import signal
import sys
from importlib import import_module
from types import FrameType

import click

from qpass_cli import __version__
from qpass_cli.catalogue import COMMANDS
from qpass_cli.cli.display.terminal import announce_compiling, explain, say
from qpass_cli.cli.streams import prepare_streams
from qpass_cli.errors import QpassError, naming_flags

FAILED, WRONG_USAGE, INTERRUPTED = 1, 2, 130


class _LazyGroup(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        return getattr(import_module(f"qpass_cli.cli.commands.{cmd_name}"), cmd_name) if cmd_name in COMMANDS else None


@click.group(cls=_LazyGroup, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__, prog_name="qpass")
def qpass() -> None:
    """Compress, clean, inpaint and enlarge colour images with a quaternion SVD, in as few passes as you choose."""


def run(arguments: list[str] | None = None) -> int:
    """Run a command line, and return its exit status."""
    try:
        # Patterns are expanded by qpass, which knows a name with brackets from a pattern.
        with naming_flags():
            return int(qpass.main(arguments, "qpass", standalone_mode=False, windows_expand_args=False) or 0)
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        return WRONG_USAGE
    except click.UsageError as error:
        command = error.ctx.command_path if error.ctx else "qpass"
        say("error", f"{error.format_message().rstrip('.')} (see {command} --help)")
        return WRONG_USAGE
    except (click.Abort, KeyboardInterrupt):
        say("interrupted", "finished files are complete; no other was written")
        return INTERRUPTED
    except (QpassError, OSError, MemoryError) as error:
        say("error", explain(error))
        return FAILED


def _unwind(number: int, frame: FrameType | None) -> None:
    raise SystemExit(128 + number)


def main() -> None:
    # Unwinding removes temporary files and stops the workers, which the default action would not.
    signal.signal(signal.SIGTERM, _unwind)
    if sys.platform != "win32" and signal.getsignal(signal.SIGHUP) is not signal.SIG_IGN:  # nohup ignores it.
        signal.signal(signal.SIGHUP, _unwind)
    # Importing Numba makes some 100,000 objects and no garbage, which Python would search after every 700.
    gc.set_threshold(50_000)
    prepare_streams()
    announce_compiling(wanted=True)
    status = run()
    gc.freeze()  # Python would search every object of Numba for cycles, several times, on its way out.
    sys.exit(status)
