"""The `qpass` command: finds the subcommand, and turns whatever goes wrong into one line and a status."""

from __future__ import annotations

import gc
import signal
import sys
from importlib import import_module
from itertools import groupby
from types import FrameType
from typing import cast

import click

from qpass_cli import __version__
from qpass_cli.catalogue import COMMANDS
from qpass_cli.cli.display.terminal import announce_compiling, explain, say
from qpass_cli.cli.streams import prepare_streams
from qpass_cli.errors import QpassError, naming_flags

FAILED, WRONG_USAGE, INTERRUPTED = 1, 2, 130

# For words that users try, the way to do that here.
_HINTS = {
    **dict.fromkeys(("enlarge", "upscale"), "use qpass superres INPUT --scale 2"),
    "sharpen": "use qpass deblur INPUT",
    "resize": "to reduce, use qpass compress INPUT --max-width N --to jpg; to enlarge, qpass superres INPUT --width N",
}


class _LazyGroup(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        return _command(cmd_name) if cmd_name in COMMANDS else None

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        if hint := _HINTS.get(args[0].lower()):
            ctx.fail(f"there is no command {args[0]}; {hint}")
        return super().resolve_command(ctx, args)

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        width = max(map(len, COMMANDS))
        for heading, names in groupby(COMMANDS, lambda name: COMMANDS[name].heading):
            with formatter.section(heading):
                formatter.write_dl([(name.ljust(width), _command(name).get_short_help_str(100)) for name in names])


def _command(name: str) -> click.Command:
    return cast(click.Command, getattr(import_module(f"qpass_cli.cli.commands.{name}"), name))


@click.group(cls=_LazyGroup, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__, prog_name="qpass")
def qpass() -> None:
    """Make photos smaller, repair them, and factor matrices of any size.

    Each command has its own --help, with examples.
    """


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
