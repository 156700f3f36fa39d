"""From any source to checked histories."""

from typing import Any

import numpy as np

from jstl.data.histories import Histories
from jstl.data.impossible import checked_histories
from jstl.data.layouts.captures import read_captures
from jstl.data.layouts.count_columns import find_animals
from jstl.data.layouts.history_columns import find_histories, holds_histories
from jstl.data.options import Reading
from jstl.data.sources import load
from jstl.data.table import Table
from jstl.data.tabulate import tabulate


def read(source: Any, reading: Reading) -> Histories:
    sheet = load(source, reading)
    table = tabulate(sheet, reading.column_names)
    if _is_long(table, reading):
        lines, seen, animals = read_captures(table, reading)
    else:
        used, seen = find_histories(table, reading)
        lines, animals = np.array(table.lines), find_animals(table, used, seen.tagsets, reading)
    return checked_histories(sheet, lines, seen, animals, reading)


def _is_long(table: Table, reading: Reading) -> bool:
    """A row for each animal can have an id and a year too, but then no id comes twice."""
    if reading.animal_column is not None or reading.occasion_column is not None:
        return True
    if reading.history_column is not None or table.candidates("history"):
        return False
    animal = table.playing("animal")
    if animal is None or not table.candidates("occasion"):
        return False
    return len(set(table.columns[animal])) < len(table.lines) or not holds_histories(table)
