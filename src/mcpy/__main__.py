"""`python -m mcpy` is the `mcpy` command."""

import sys

from mcpy.cli import main

if __name__ == "__main__":
    sys.exit(main())
