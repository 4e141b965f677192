"""Ticks that read plainly: dates on an axis of time, and ordinary numbers on a logarithmic one."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib import dates, ticker
from matplotlib.axis import Axis

from frsir.reading.calendar import Calendar


def show_dates(axis: Axis, calendar: Calendar) -> None:
    """The data stay in the scenario's own time, so that users can draw their tables over them."""
    locator = _DateLocator(calendar)
    axis.set_major_locator(locator)
    axis.set_major_formatter(_DateFormatter(locator))


def show_plain_numbers(axis: Axis) -> None:
    axis.set_major_locator(_SparseLogLocator())
    axis.set_major_formatter(_PlainFormatter())
    axis.set_minor_formatter(ticker.NullFormatter())


class _DateLocator(ticker.Locator):
    def __init__(self, calendar: Calendar) -> None:
        self.origin, self.days = float(dates.date2num(calendar.start)), calendar.days
        self.of_dates = dates.AutoDateLocator(tz="UTC", minticks=2, maxticks=6)

    def __call__(self) -> Sequence[float]:
        assert self.axis is not None
        return self.tick_values(*self.axis.get_view_interval())

    def tick_values(self, vmin: float, vmax: float) -> Sequence[float]:
        known = dates.date2num(np.array(["0001-01-02", "9999-12-30"], "datetime64[D]"))
        ends = dates.num2date(np.clip(self.as_dates(sorted((vmin, vmax))), *known), tz="UTC")
        return list((np.asarray(self.of_dates.tick_values(*ends)) - self.origin) / self.days)

    def as_dates(self, times: Sequence[float]) -> np.ndarray:
        return self.origin + np.round(np.asarray(times) * self.days * 86_400) / 86_400


class _DateFormatter(ticker.Formatter):
    def __init__(self, locator: _DateLocator) -> None:
        self.locator = locator

    def __call__(self, x: float, pos: int | None = None) -> str:
        return f"{dates.num2date(self.locator.as_dates([x])[0], tz='UTC'):%Y-%m-%d}"

    def format_ticks(self, values: list[float]) -> list[str]:
        """The larger units stand on a second line, wherever they change."""
        moments = dates.num2date(self.locator.as_dates(values), tz="UTC")
        if any(each.hour or each.minute for each in moments):
            pairs = [(f"{each:%H:%M}", f"{each.day} {each:%b %Y}") for each in moments]
        elif any(each.day > 1 for each in moments):
            pairs = [(f"{each.day} {each:%b}", f"{each.year}") for each in moments]
        elif any(each.month > 1 for each in moments):
            pairs = [(f"{each:%b}", f"{each.year}") for each in moments]
        else:
            return [f"{each.year}" for each in moments]
        assert self.axis is not None
        labels, shown = [], ""
        for value, (small, large) in zip(values, pairs, strict=True):
            is_new = large != shown and value >= min(self.axis.get_view_interval())
            labels.append(f"{small}\n{large}" if is_new else small)
            shown = large if is_new else shown
        return labels


class _SparseLogLocator(ticker.Locator):
    def __call__(self) -> Sequence[float]:
        assert self.axis is not None
        return self.tick_values(*self.axis.get_view_interval())

    def tick_values(self, vmin: float, vmax: float) -> Sequence[float]:
        low, high = sorted((vmin, vmax))
        if low <= 0:
            return []
        decades = math.log10(high / low)
        if decades < 0.8:
            ticks = list(ticker.MaxNLocator(4).tick_values(low, high))
        else:
            parts = (1, 2, 5) if decades < 1.7 else (1, 3) if decades < 2.5 else (1,)
            stride = math.ceil(decades / 5)
            powers = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
            ticks = [part * 10.0**k for k in powers if k % stride == 0 for part in parts]
        return [tick for tick in ticks if low <= tick <= high]


class _PlainFormatter(ticker.Formatter):
    def __call__(self, x: float, pos: int | None = None) -> str:
        return (
            np.format_float_positional(x, 10, fractional=False, trim="-") if x < 1 else f"{x:,.10g}"
        )

    def format_ticks(self, values: list[float]) -> list[str]:
        """Long rows of zeros would run into each other, so those become powers of ten."""
        if all(1e-5 <= each <= 1e6 for each in values):
            return [self(each) for each in values]
        labels = []
        for each in values:
            factor, power = f"{each:.6e}".split("e")
            lead = "" if float(factor) == 1 else rf"{float(factor):g}\times"
            labels.append(rf"$\mathdefault{{{lead}10^{{{int(power)}}}}}$")
        return labels
