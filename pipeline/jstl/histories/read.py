"""From any source to checked histories."""

from typing import Any

import numpy as np

from jstl.histories.captures import read_captures
from jstl.histories.count_columns import find_animals
from jstl.histories.history_columns import find_histories, holds_histories
from jstl.histories.options import Reading
from jstl.histories.records import Histories, check
from jstl.histories.sources import load
from jstl.histories.table import Table
from jstl.histories.tabulate import tabulate


def read(source: Any, reading: Reading) -> Histories:
    sheet = load(source, reading)
    table = tabulate(sheet, reading.column_names)
    if _is_long(table, reading):
        lines, seen, animals = read_captures(table, reading)
    else:
        used, seen = find_histories(table, reading)
        lines, animals = np.array(table.lines), find_animals(table, used, seen.tagsets, reading)
    return check(sheet, lines, seen, animals, reading.impossible)


def _is_long(table: Table, reading: Reading) -> bool:
    """A row for each animal can have an id and a year too, but then no id comes twice."""
    if reading.animal_column is not None or reading.occasion_column is not None:
        return True
    if reading.history_column is not None or table.candidates("history"):
        return False
    if (animal := table.playing("animal")) is None or not table.candidates("occasion"):
        return False
    return len(set(table.columns[animal])) < len(table.lines) or not holds_histories(table)
