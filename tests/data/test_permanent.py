"""R and R' from permanently marked animals."""

from pathlib import Path

from jstl.data.case_study import read_permanent
from jstl.data.options import Reading


def test_each_repair_of_the_case_study():
    rows = ["01110,U121U,B", "01111,U2U0U,B", "01010,U21UU,B", "11000,22UUU,B", "01100,U22UU,N"]
    Path("a.csv").write_text(
        "\n".join(["seen,left,brand", *rows, "01111,UU010,b", "00101,UU0U0,B"])
    )
    every, first = read_permanent(
        Path("a.csv"), "seen", "left", (2, 5), Reading.among({"where": "brand=B"})
    )
    own = [[2, 2, 1, 0], [2, 1, 0, 0], [2, 0, 1, 0], [1, 1, 1, 0], [0, 1, 0, 0]]
    assert first.tags_seen.tolist() == own
    assert every.tags_seen.tolist() == [*own, [0, 0, 1, 1], [0, 0, 0, 1], [0, 0, 0, 1]]
    repairs = [int(note.split()[1]) for note in every.source.notes if note.startswith("Repair")]
    assert repairs == [1, 2, 1, 2, 1, 1]
