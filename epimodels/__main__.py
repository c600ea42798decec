"""`python -m epimodels`."""

import sys

from epimodels.cli import main

sys.exit(main())
