"""How this copy of frsir is installed: which code it is, and whether other files hide it."""

import functools
import hashlib
import importlib.util
import sys
from pathlib import Path

PACKAGES = ("frsir", "abm", "meanfield", "experiments")
HOME = Path(__file__).parent.parent


@functools.cache
def source_digest() -> str:
    """The same for two installations only if they have the same code."""
    digest = hashlib.sha256()
    for package in PACKAGES:
        for path in sorted((HOME / package).rglob("*.py"), key=Path.as_posix):
            digest.update(path.read_text(encoding="utf-8").encode())
    return digest.hexdigest()[:12]


def hidden_packages() -> str:
    """A message that names any file which Python finds in place of one of ours, or else ""."""
    messages = []
    for package in PACKAGES[1:]:
        loaded = getattr(sys.modules.get(package), "__file__", None)
        spec = None if package in sys.modules else importlib.util.find_spec(package)
        found = loaded or (spec and spec.origin)
        if found and Path(found).parent.resolve() != (HOME / package).resolve():
            is_package = Path(found).stem == "__init__"
            way_out = "Rename its folder, or delete that file" if is_package else "Rename it"
            messages.append(
                f"{found} hides frsir's own package {package!r}, so parts of frsir cannot be "
                f"imported. {way_out}."
            )
    return " ".join(messages)
