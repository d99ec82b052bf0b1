"""``python -m bayescaw``."""

import sys

from bayescaw._cli.main import main

if __name__ == "__main__":
    sys.exit(main())
