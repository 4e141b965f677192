"""Build the site with `python -m website FOLDER`. Any warning makes that fail."""

import sys
from pathlib import Path

from website.build import build

sys.exit(build(Path(sys.argv[1])))
