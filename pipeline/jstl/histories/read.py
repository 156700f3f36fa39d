"""From any source to checked histories."""

from typing import Any

import numpy as np

from jstl.histories.captures import read_captures
from jstl.histories.count_columns import find_animals
from jstl.histories.history_columns import find_histories
from jstl.histories.options import Reading
from jstl.histories.records import Histories, check
from jstl.histories.sources import load
from jstl.histories.table import tabulate


def read(source: Any, reading: Reading) -> Histories:
    sheet = load(source, reading)
    table = tabulate(sheet, [reading.history_column, reading.group_column])
    animal, occasion = table.playing("animal"), table.playing("occasion")
    if (
        animal is not None
        and occasion is not None
        and not reading.history_column
        and table.playing("history") is None
    ):
        lines, seen, animals = read_captures(table, animal, occasion, reading)
    else:
        used, seen = find_histories(table, reading)
        lines, animals = np.array(table.lines), find_animals(table, used, reading)
    return check(sheet, lines, seen, animals, reading.impossible)
