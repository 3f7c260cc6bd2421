"""`python -m qotkit` is the `qotkit` command."""

import sys

from qotkit._cli import main

if __name__ == "__main__":
    sys.exit(main())
