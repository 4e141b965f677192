"""What a heading says about its column. A heading both chooses a column and checks its reading."""

import re
from collections.abc import Iterable
from functools import cached_property

_UNITS = {
    "second": r"seconds|secs",
    "minute": r"minutes?|mins|minuten",
    "hour": r"hours?|hrs?|stunden?|heures?|horas?",
    "day": r"days?|tage?|jours?|d[ií]as?|doy",
    "week": r"(year|yr|iso|epi|mmwr)?(weeks?|wks?)(no|nr|num|number)?|kw|(kalender|melde)?wochen?"
    r"|semaines?|semanas?|settiman[ae]",
    "fortnight": r"fortnights?|biweeks?",
    "month": r"(year|yr)?months?(no|nr|num|number)?|(melde)?monate?|mois|mes|meses",
    "quarter": r"quarters?|qtr|quartale?",
    "year": r"(iso|epi|mmwr)?years?|yrs?|(kalender|melde)?jahre?|années?|años?|annum",
}
_SYMBOLS = {"h": "hour", "d": "day", "w": "week", "y": "year"}
_ADJECTIVES = {"hourly": "hour", "daily": "day", "weekly": "week", "monthly": "month"}
_ADJECTIVES |= {"yearly": "year", "annual": "year"}
_DATE = r"dates?|datetime|timestamp|datum|fecha"
_TIME = rf"(t|times?|timeline|age|zeit|temps|tiempo|{_DATE}|{'|'.join(_UNITS.values())})"
_ROW_LABEL = r"(unnamed 0|index|x|1|row|id|nr?o?)?"
_SCALE = (
    r"\b(thousands?|millions?|000s?|10+[ks]|(per|x|je|pro|pour|por) ?1 ?(0[0 ]*k?|e\d)"
    r"|per ?(cent(age)?|mille)|pct)\b|(?<!\d )[%‰]"
)
_MEASURES = (
    r"n|no|nr|number|of|in|per|counts?|cases?|people|persons?|patients?|units?|rate|share|text|1|0"
    r"|yes|flag|id|[ymd]+|h|w"
)


class Heading:
    """`units` is the cell below it, in a table that has a row of units."""

    def __init__(self, text: str, units: str = "") -> None:
        self.text, self.units = text, units

    @cached_property
    def name(self) -> str:
        """In lower case, without punctuation or a unit in brackets."""
        return " ".join(re.findall(r"[^\W_]+", re.sub(r"(?<=.)[(\[].*", "", self.text.lower())))

    @cached_property
    def words(self) -> str:
        """All of its words, those in brackets, in camelCase and in the row of units too."""
        text = f"{self.text} {self.units}".replace("/", " per ")
        text = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text)
        return " ".join(re.findall(r"[^\W_]+|[%‰]", text.lower().replace("¹", "1")))

    def says(self, pattern: str) -> bool:
        return bool(re.search(rf"\b({pattern})\b", self.words))

    def is_among(self, names: Iterable[str]) -> bool:
        return any(self.words == Heading(name).words for name in names)

    @property
    def is_time(self) -> bool:
        """Whether it is nothing but a word for time, such as "week" or "time in days"."""
        return bool(re.fullmatch(rf"(iso |epi |mmwr )?{_TIME}( (in )?{_TIME})?", self.name))

    @property
    def starts_with_time(self) -> bool:
        return bool(re.match(rf"{_TIME}\b(?! (varying|dependent))", self.name))

    @property
    def is_date(self) -> bool:
        return self.says(_DATE)

    @property
    def is_row_label(self) -> bool:
        return bool(re.fullmatch(_ROW_LABEL, self.name))

    @property
    def is_identifier(self) -> bool:
        return self.is_row_label or self.says("id")

    @property
    def unit(self) -> str | None:
        """The unit of time that its numbers are in."""
        bracketed = re.search(r"[(\[](.*)[)\]]", self.text)
        for stated in (self.units.strip("()[]"), bracketed[1] if bracketed else ""):
            if unit := _SYMBOLS.get(stated) or _unit_called(stated.lower()):
                return unit
        found = {_unit_called(word) for word in self.words.split()} - {None}
        if len(found) > 1:
            found -= {"year", "quarter"}  # "week of the year"
        return found.pop() if len(found) == 1 else None

    @property
    def per(self) -> str | None:
        """The unit of time that a rate under it is for."""
        after = re.findall(r"\bper (?:person |capita )?(\w+)", self.words)
        after += re.findall(r"(?<=\D )\w\w+$|\w+(?= 1$)", self.words)  # births_week, d^-1
        found = [_SYMBOLS.get(word) or _unit_called(word) for word in after]
        return next(filter(None, [*found, *map(_ADJECTIVES.get, self.words.split())]), None)

    @property
    def scale(self) -> str:
        """Words that say that its numbers are scaled, such as "thousands" or "per 100 000"."""
        found = re.search(_SCALE, self.words)
        return found[0].strip() if found else ""

    @property
    def is_cumulative(self) -> bool:
        running = "running(?! (mean|median|average|avg))"
        return self.says(rf"[ck]um|[ck]umul\w*|ac+umul\w*|cum(cases|sum)|{running}|to date|so far")

    @property
    def starts_week(self) -> bool:
        """Whether each date under it is the first day of a week. Its words may be run together."""
        if self.says(r"week of$|^w per [bc]|^wc$"):
            return True
        is_week = re.search(r"week(?!day)|wk|woche|semaine|semana", self.words)
        is_start = re.search(r"start|begin|commenc|first ?day|anfang|d[eé]but|inicio", self.words)
        return bool(is_week and is_start) and not self.says(r"(week)?end\w*")

    @property
    def is_measure(self) -> bool:
        """Whether it could stand in a row of units."""
        words = self.words.replace("%", "").split()
        return all(re.fullmatch(rf"{_MEASURES}|{_TIME}", word) for word in words)


def _unit_called(word: str) -> str | None:
    return next((unit for unit, names in _UNITS.items() if re.fullmatch(names, word)), None)
