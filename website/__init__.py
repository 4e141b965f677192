"""What turns the manual into a site and the tutorial into a notebook. It is not installed."""

from pathlib import Path

ROOT = Path(__file__).parents[1]
