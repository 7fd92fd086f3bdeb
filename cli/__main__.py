"""`python -m apnc.cli` is `apnc`."""

import sys

from .main import main

if __name__ == "__main__":
    sys.exit(main())
