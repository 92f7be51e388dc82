"""`python -m hpcrel`."""

import sys

from hpcrel.cli.main import main

sys.exit(main())
