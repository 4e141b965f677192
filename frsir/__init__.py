"""What is modelled: scenarios, recovery laws, rates and networks."""

from frsir.errors import warn as _warn
from frsir.installation import hidden_packages as _hidden_packages
from frsir.lazy import lazy_exports

__getattr__, __dir__, __all__ = lazy_exports(__name__, __file__)

if _message := _hidden_packages():
    _warn(_message)
