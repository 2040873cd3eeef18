"""`python -m romwave`."""

import sys

from romwave.cli import main

if __name__ == "__main__":
    sys.exit(main())
