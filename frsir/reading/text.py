"""Files as people save them, turned into text and numbers."""

import codecs
import json
import re
import stat
import unicodedata
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

from frsir import limits
from frsir.errors import ScenarioError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NUMERAL = re.compile(r"([+-]?)([0-9.,]*[0-9][.,]?)(e[+-]?[0-9]+)?(%?)")
_GROUPED = r"[1-9][0-9]{0,2}(?:%s[0-9]{3})+"


class Text(NamedTuple):
    text: str  # with plain newlines
    is_guessed: bool  # its code page is, so letters beyond ASCII may be wrong


def read_bytes(path: Path, limit: int = limits.FILE_BYTES) -> bytes:
    try:
        if stat.S_ISDIR(path.stat().st_mode):
            raise ScenarioError(f"{path} is a folder: name a file.")
        with path.open("rb") as file:
            data = file.read(limit + 1)
    except (OSError, ValueError) as error:
        if isinstance(error, ScenarioError):
            raise
        reason = getattr(error, "strerror", None) or error
        raise ScenarioError(f"Cannot read {path}: {reason}. Check the path.") from None
    if len(data) > limit:
        raise ScenarioError(
            f"{path} is past the limit of {limit >> 20} MB for such a file: use fewer rows or "
            "columns, or give a rate as a function and a graph as a sparse matrix."
        )
    return data


def decode(data: bytes, path: Path, encoding: Any = None) -> Text:
    """Digits are the same in every code page, so a wrong guess garbles words and no number."""
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if marked is None and b"\0" in data and data.count(0) > len(data) / 4:
        marked = "utf-16-be" if data[::2].count(0) > data[1::2].count(0) else "utf-16-le"
    is_guessed = False
    try:
        text = data.decode(str(encoding or marked or "utf-8"))
    except (LookupError, ValueError) as error:
        if encoding:
            raise ScenarioError(
                f"Cannot read {path} with the encoding {encoding!r} ({error}). Name the one that "
                "it was saved in, such as cp1250 or shift_jis, or save it as UTF-8."
            ) from None
        # Five bytes have no letter in this code page. They must not all become the same one.
        text = "\0" if marked else data.decode("cp1252", errors="backslashreplace")
        is_guessed = True
    if "\0" in text:
        raise ScenarioError(f"{path} is not a text file: save it as UTF-8 text, CSV or .xlsx.")
    for invisible in "\ufeff\u200b\x1a":
        text = text.replace(invisible, "")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return Text(text, is_guessed)


def quoted(text: str) -> str:
    """Users' text as a message shows it, in a form that TOML and Python both take back."""
    return json.dumps(text, ensure_ascii=not text.isprintable())


def listed(items: Iterable[str], last: str = "and", most: int = 12) -> str:
    items = list(items)
    if len(items) > most:
        return f"{', '.join(items[:most])} {last} {len(items) - most:,} more"
    return f"{', '.join(items[:-1])} {last} {items[-1]}" if len(items) > 1 else "".join(items)


def counted(number: int, noun: str) -> str:
    return f"1 {noun}" if number == 1 else f"{number:,} {noun}s"


def readings(cell: str) -> dict[str, float]:
    """What a cell means with each decimal mark that it allows; empty if it is no number.

    "0,5" gives {",": 0.5}, and "1,500" gives {".": 1500, ",": 1.5}.
    """
    if not cell.isascii() and "No" in map(unicodedata.category, cell):
        return {}  # the raised mark of a footnote is no digit
    cell = unicodedata.normalize("NFKC", cell).strip().lower().replace("−", "-")
    cell = re.sub(r"(?<=[0-9])[ '’_](?=[0-9]{3}(?![0-9]))| (?=%)", "", cell)
    match = _NUMERAL.fullmatch(cell)
    if not match:
        return {}
    sign, digits, exponent, percent = match.groups(default="")
    found = {}
    for mark, separator in (".,", ",."):
        whole, _, fraction = digits.partition(mark)
        grouped = not exponent and re.fullmatch(_GROUPED % re.escape(separator), whole)
        if (grouped or separator not in whole) and not fraction.strip("0123456789"):
            power = int(exponent[1:12] or 0) - 2 * len(percent)
            found[mark] = float(f"{sign}0{whole.replace(separator, '')}.{fraction}e{power}")
    return found
