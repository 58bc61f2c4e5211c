"""The cells of a log that matter, taken in one pass through its rows."""

import re
from array import array
from itertools import islice
from typing import NamedTuple

import numpy as np

from ranloop.base.arrays import IntArray
from ranloop.base.message_text import quoted
from ranloop.orchestrator.inputs.columns import Column, body, called, parse_header
from ranloop.orchestrator.inputs.decimals import is_number
from ranloop.orchestrator.inputs.logs import Sheet
from ranloop.orchestrator.inputs.table import Cell, is_missing

MAX_VALUES = 20_000_000

_SAMPLE_ROWS = 1000
_MOST_LABELS = 12
_OWNER = re.compile(r"(imsi|c?rnti|ue|user|cell|pci|[eg]nb|bs|sector|node|site|station|flow|series)(id|name|index)?")
_WHOLE = re.compile(r"-?[0-9]+(\.0+)?")


class Label(NamedTuple):
    """A column that may say whose each row is."""

    column: Column
    names: list[str]
    codes: IntArray  # [row], into `names`

    @property
    def is_owner(self) -> bool:
        return _is_owner(self.column)

    @property
    def is_text(self) -> bool:
        return not all(is_number(name) or is_missing(name) for name in self.names)


class Rows:
    """A value is kept as the number of its text, since a long log repeats few texts."""

    def __init__(self, sheet: Sheet, end: Column | None) -> None:
        table, time, indices = sheet.table, sheet.time, [column.index for column in sheet.values]
        if table.text.count("\n") * len(indices) > MAX_VALUES:
            raise table.error(None, f"has more than the limit of {MAX_VALUES:,} values; keep only what the run needs")
        dates = [column.index for column in called(parse_header(sheet.header), "date") if column != time]
        labels = [sheet.series] if sheet.series else _label_columns(sheet, end)
        self.count, self.any_time, lines = 0, False, array("q")
        self.times: list[Cell] = []
        self.ends: list[Cell] = []
        self.texts: list[Cell] = []
        label_names: list[dict[str, int]] = [{} for _ in labels]
        code_of: dict[str, int] = {}
        codes, label_codes = array("q"), array("q")
        for row in body(table, sheet.header):
            self.count += 1
            texts = [row.cell(index) for index in indices]
            if time:
                when = row.cell(time.index)
                self.any_time = self.any_time or not is_missing(when)
                if is_missing(when) or all(map(is_missing, texts)):
                    continue
                if dates and ":" in when[:3]:  # a time of day, with its date in a column of its own
                    when = f"{row.cell(dates[0])} {when}".strip()
                self.times.append(Cell(row.line, when))
                if end:
                    self.ends.append(Cell(row.line, row.cell(end.index)))
            lines.append(row.line)
            for text in texts:
                if text not in code_of:
                    code_of[text] = len(self.texts)
                    self.texts.append(Cell(row.line, text))
                codes.append(code_of[text])
            for label, names in zip(labels, label_names, strict=True):
                label_codes.append(names.setdefault(row.cell(label.index), len(names)))
        self.lines: IntArray = np.array(lines, np.int64)
        self.codes: IntArray = np.array(codes, np.int64).reshape(len(lines), len(indices))
        by_label = np.array(label_codes, np.int64).reshape(len(lines), len(labels)).T
        self.labels = [Label(*each) for each in zip(labels, map(list, label_names), by_label, strict=True)]
        if sheet.series and "" in label_names[0]:
            line = lines[int(np.argmax(by_label[0] == label_names[0][""]))]
            raise table.error(line, f"has no {quoted(sheet.series.title)}; fill it in, or remove the row")


def _is_owner(column: Column) -> bool:
    return _OWNER.fullmatch("".join(column.words)) is not None


def _label_columns(sheet: Sheet, end: Column | None) -> list[Column]:
    """The likeliest first: those named for a UE or a cell, then those of text, then those of whole numbers."""
    others = [column for column in parse_header(sheet.header) if column not in (sheet.time, end, *sheet.values)]
    sample = list(islice(body(sheet.table, sheet.header), _SAMPLE_ROWS)) if others else []
    ranks = {}
    for column in others:
        texts = {text for row in sample if not is_missing(text := row.cell(column.index))}
        if _is_owner(column):
            ranks[column] = 0
        elif texts and not column.unit and not any(map(is_number, texts)):
            ranks[column] = 1
        elif texts and not column.unit and all(_WHOLE.fullmatch(text) or not is_number(text) for text in texts):
            ranks[column] = 2
    return sorted(ranks, key=ranks.__getitem__)[:_MOST_LABELS]
