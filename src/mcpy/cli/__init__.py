"""The `mcpy` command."""

import argparse
import sys
from collections.abc import Sequence

from mcpy import __version__
from mcpy.cli import price


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command. Return 0 on success, 2 for bad input and 130 after Ctrl-C."""
    parser = argparse.ArgumentParser(
        prog="mcpy", description="Monte Carlo option pricing.", allow_abbrev=False
    )
    parser.add_argument("--version", action="version", version=f"mcpy {__version__}")
    price.add_command(parser.add_subparsers(required=True, metavar="COMMAND"))
    given = parser.parse_args(arguments)
    try:
        given.run(given)
    except (ValueError, ArithmeticError) as error:
        print(error, file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
    return 0
