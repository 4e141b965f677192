"""Readable output on consoles that lack Greek letters and mathematical signs."""

import codecs
import unicodedata

SPELL_OUT = "frsir-spell-out"

_SIGNS = {
    "─": "-", "−": "-", "–": "-", "→": "->", "≥": ">=", "≤": "<=", "±": "+/-", "×": "x", "·": "*",
    "∝": "~", "√": "sqrt", "∞": "infinity", "…": "...", "λ": "lambda",
}  # fmt: skip


def _spelled(character: str) -> str:
    name = unicodedata.name(character, "")
    if character in _SIGNS:
        return _SIGNS[character]
    if name.startswith("GREEK"):
        return name.split()[-1].lower() if "SMALL" in name else name.split()[-1].title()
    plain = unicodedata.normalize("NFKD", character).encode("ascii", "ignore").decode()
    power = "^" if name.startswith("SUPERSCRIPT") else ""
    return power + plain if plain else character.encode("ascii", "backslashreplace").decode()


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    return "".join(map(_spelled, error.object[error.start : error.end])), error.end


codecs.register_error(SPELL_OUT, _spell_out)
