"""`python -m tiltcast`."""

import sys

from tiltcast._cli import main

if __name__ == "__main__":
    sys.exit(main())
