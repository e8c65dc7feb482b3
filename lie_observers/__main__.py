"""`python -m lie_observers` is `lie-observers`."""

import sys

from lie_observers.cli.main import main

sys.exit(main())
