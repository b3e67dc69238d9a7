"""The `mcpy` command. `commands` declares the subcommands, and each has a module of its own."""

import warnings
from collections.abc import Sequence

import click

from mcpy.cli.commands import mcpy
from mcpy.cli.terminal import say, standard_streams
from mcpy.parallel import ClusterError

BAD_INPUT, INTERRUPTED = 2, 130


@standard_streams()
def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit code."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", RuntimeWarning)
            warnings.showwarning = lambda message, *_, **__: say(f"warning: {message}")
            return int(mcpy.main(arguments, "mcpy", standalone_mode=False) or 0)
    except click.exceptions.NoArgsIsHelpError as error:
        say(error.format_message())
    except click.UsageError as error:
        command = error.ctx.command_path if error.ctx else "mcpy"
        say(f"{error.format_message()}\nSee `{command} --help`.")
    except OSError as error:
        say(f"{error.filename or 'standard output'}: {error.strerror or error}")
    except MemoryError:
        say("this machine has too little memory for that")
    except (ValueError, ArithmeticError, ImportError, ClusterError) as error:
        say(str(error))
    except (click.Abort, KeyboardInterrupt):
        say("interrupted")
        return INTERRUPTED
    return BAD_INPUT
