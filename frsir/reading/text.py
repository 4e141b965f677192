"""Files as people save them, turned into text and numbers."""

import codecs
import re
import stat
import unicodedata
from pathlib import Path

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


def read_bytes(path: Path) -> bytes:
    try:
        if stat.S_ISDIR(path.stat().st_mode):
            raise ScenarioError(f"{path} is a folder: name a file.")
        with path.open("rb") as file:
            data = file.read(limits.FILE_BYTES + 1)
    except (OSError, ValueError) as error:
        if isinstance(error, ScenarioError):
            raise
        reason = getattr(error, "strerror", None) or error
        raise ScenarioError(f"Cannot read {path}: {reason}. Check the path.") from None
    if len(data) > limits.FILE_BYTES:
        raise ScenarioError(
            f"{path} is past the limit of {limits.FILE_BYTES >> 20} MB for input files: "
            "use fewer rows, or give a rate as a function and a graph as a sparse matrix."
        )
    return data


def decode(data: bytes, path: Path) -> str:
    """The file's text with plain newlines. Digits are the same in every code page, so guessing
    the page wrongly can garble a header or a comment but never a number."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and data.count(0) > len(data) / 4:
        encoding = "utf-16-be" if data[::2].count(0) > data[1::2].count(0) else "utf-16-le"
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        text = "\0" if encoding else data.decode("cp1252", errors="replace")
    if "\0" in text:
        raise ScenarioError(f"{path} is not a text file: save it as UTF-8 text, CSV or .xlsx.")
    return re.sub(r"\r+\n|\r", "\n", re.sub("[\ufeff\u200b\x1a]", "", text))


def readings(cell: str) -> dict[str, float]:
    """What a cell means with each decimal mark that it allows; empty if it is no number.

    "0,5" gives {",": 0.5}, and "1,500" gives {".": 1500, ",": 1.5}.
    """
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
