"""Run the command line as `python -m ewcg`."""

import sys

from ewcg.cli import main

if __name__ == "__main__":
    sys.exit(main())
