"""Ensembles, validation, variance studies, fits and their results."""

import pkgutil

from frsir.lazy import lazy_exports

# A plain folder of this name in a user's own project stays importable.
__path__ = pkgutil.extend_path(__path__, __name__)

__getattr__, __dir__, __all__ = lazy_exports(__name__, __file__)
