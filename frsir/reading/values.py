"""A value as it is typed in a scenario file or on the command line."""

import tomllib
from typing import Any

from frsir.errors import ScenarioError
from frsir.reading.text import readings


def parse_value(text: str) -> Any:
    """A value typed after `key =`: a number, a TOML list or table, or else plain text."""
    text = text.strip()
    found = readings(text)
    if "," in text and len(set(found.values())) > 1:
        raise ScenarioError(
            f"{text} could be {found[',']:g} or {found['.']:g}. "
            "Write it with a decimal point and no separator of thousands."
        )
    if found:
        return found.get(".", found.get(","))
    if text[:1] in ("[", "{", '"', "'"):
        try:
            return tomllib.loads(f"value = {text}")["value"]
        except tomllib.TOMLDecodeError as error:
            quotes = " Text inside brackets needs quotes, which a shell keeps only inside '...'."
            raise ScenarioError(f"{text} cannot be read: {error}.{quotes}") from None
    return text
