"""A result as text, JSON and HTML."""

import base64
import functools
import io
import json
import math
import os
import re
import shutil
import textwrap
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
from rich import box
from rich.console import Console
from rich.table import Table

from experiments.output.folders import replacing
from experiments.output.ownership import REPORT, attachment_entry, report_files
from experiments.output.page import Page, Picture
from experiments.output.rounding import figure
from experiments.output.scenario_words import scenario_facts
from frsir.errors import warn
from frsir.scenarios.base import BaseScenario

_MOST_ROWS = 60
_NUMBER = re.compile(r"-?[\d,.]+(e[-+]\d+)?|-?inf|–")


class Shown(NamedTuple):
    """All that a report holds besides its pictures."""

    page: Page
    scenario: BaseScenario | None
    notes: list[str]
    versions: dict[str, str]

    @property
    def title(self) -> str:
        name = self.scenario and self.scenario.name
        return self.page.title + (f' of "{name}"' if name else "")


def _cells(table: pd.DataFrame) -> list[list[str]]:
    return [[figure(value) for value in row] for row in table.astype(object).to_numpy().tolist()]


def _numeric(table: pd.DataFrame) -> list[bool]:
    """Numbers that were rounded to their errors are text by now."""
    return [
        pd.api.types.is_numeric_dtype(column) or all(_NUMBER.fullmatch(str(x)) for x in column)
        for _, column in table.items()
    ]


def as_text(result: Shown) -> str:
    content, width = result.page, max(110, shutil.get_terminal_size().columns)
    text = io.StringIO()
    console = Console(
        file=text,
        width=width,
        markup=False,
        highlight=False,
        emoji=False,
        force_jupyter=False,
        color_system=None,
    )
    console.print(f"{result.title}: {content.headline}")
    if content.preformatted:
        console.print(f"\n{textwrap.indent(content.preformatted, '  ')}\n", soft_wrap=True)
    facts = Table.grid(padding=(0, 2))
    for label, value in content.facts.items():
        facts.add_row(f"  {label}", value)
    if content.facts:
        console.print(facts)
    for caption, table in content.tables.items():
        grid = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
        for heading, numeric in zip(table.columns, _numeric(table), strict=True):
            grid.add_column(heading, justify="right" if numeric else "left", overflow="fold")
        rows = _cells(table.head(_MOST_ROWS))
        for row in rows:
            grid.add_row(*row)
        # Text may wrap between words, but a number or a word is never broken.
        for column, *cells in zip(grid.columns, table.columns, *rows, strict=True):
            words = [word for cell in cells for word in str(cell).split()]
            column.min_width = min(max(map(len, words), default=1), 30)
        console.width = max(width, sum((each.min_width or 0) + 2 for each in grid.columns))
        console.print(f"\n{caption}", grid, crop=False)
        console.width = width
        if len(table) > _MOST_ROWS:
            console.print(f"... and {len(table) - _MOST_ROWS:,} more rows")
    for caption, code in content.code.items():
        console.print(f"\n{caption}:\n\n{code}", soft_wrap=True)
    for number, note in enumerate(result.notes[:_MOST_ROWS]):
        console.print(("" if number else "\n") + f"Note: {note}")
    return "\n".join(line.rstrip() for line in text.getvalue().splitlines())


def as_json(values: dict[str, Any]) -> str:
    return json.dumps(_plain(values), allow_nan=False)


def _plain(value: Any) -> Any:
    if isinstance(value, pd.DataFrame):
        return _plain(value.reset_index(drop=value.index.names == [None]).to_dict("records"))
    if isinstance(value, dict):
        return {key: _plain(each) for key, each in value.items()}
    if isinstance(value, list):
        return [_plain(each) for each in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


@functools.cache
def _templates() -> Any:
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("experiments.output"), autoescape=True
    )
    environment.filters |= {"cells": _cells, "numeric": _numeric}
    return environment


def as_html_fragment(result: Shown) -> str:
    return (
        _templates().get_template("summary.html").render(page=result.page, result=result, images={})
    )


def write_report(
    folder: Path, result: Shown, pictures: Iterable[Picture], attachments: Mapping[str, bytes]
) -> Path:
    """Write it in place of any earlier report. The caller holds the folder's lock."""
    earlier = report_files(folder)
    with replacing(folder, earlier) as staging:
        images, entries = {}, []
        for name, content in attachments.items():
            if os.path.lexists(folder / name) and folder / name not in earlier:
                warn(
                    f"{folder / name} is your own file or was edited, so it is left as it is and "
                    "may not match this result. Move it away to have frsir write that file."
                )
                continue
            (staging / name).write_bytes(content)
            entries.append(attachment_entry(staging / name))
        for name, caption, drawing in pictures:
            drawing.savefig(staging / f"{name}.png", dpi=130)
            png = (staging / f"{name}.png").read_bytes()
            images[name] = caption, base64.b64encode(png).decode()
        html = _templates().get_template("report.html")
        text = html.render(
            page=result.page,
            result=result,
            images=images,
            attachments=entries,
            scenario=result.scenario and scenario_facts(result.scenario),
        )
        (staging / REPORT).write_text(text, encoding="utf-8")
    return folder / REPORT
