"""Workbooks: their kinds of cell, and memory that follows the cells that they hold."""

import subprocess
import sys
import zipfile
from datetime import date, datetime, time
from pathlib import Path

import openpyxl
import pytest
import xlwt

import jstl
from jstl.data.workbooks import read_workbook

FILES = Path(__file__).parent / "files"
HISTORIES = ["ch", "1 1 0", "0 1 1", "1 0 1", "1 0 0"]
PEAK = """
import resource, sys, jstl
resource.setrlimit(resource.RLIMIT_AS, (4 * 2**30, 4 * 2**30))
try:
    print(jstl.read(sys.argv[1]).animals.sum())
except jstl.InputError as error:
    print(error)
print(next(line for line in open("/proc/self/status") if "VmHWM" in line).split()[1])
"""


def read_apart(file):
    """What reading gives, and the megabytes that it takes."""
    done = subprocess.run([sys.executable, "-c", PEAK, file], capture_output=True, text=True)
    assert not done.stderr
    said, peak = done.stdout.splitlines()
    return said, int(peak) / 1000


def ods(name, *sheets):
    parts = ("office", "table", "text")
    spaces = (f'xmlns:{x}="urn:oasis:names:tc:opendocument:xmlns:{x}:1.0"' for x in parts)
    tables = (f'<table:table table:name="s{i}">{x}</table:table>' for i, x in enumerate(sheets))
    with zipfile.ZipFile(name, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr(
            "content.xml",
            f"<office:document-content {' '.join(spaces)}><office:body><office:spreadsheet>"
            f"{''.join(tables)}</office:spreadsheet></office:body></office:document-content>",
        )
    return name


def row(*cells, times=1):
    opening = f'<table:table-row table:number-rows-repeated="{times}">'
    return f"{opening}{''.join(cells)}</table:table-row>"


def cell(text="", times=1, **values):
    given = " ".join(f'office:{key.replace("_", "-")}="{value}"' for key, value in values.items())
    opening = f'<table:table-cell table:number-columns-repeated="{times}" {given}>'
    return f"{opening}{f'<text:p>{text}</text:p>' * bool(text)}</table:table-cell>"


def with_a_far_cell(kind):
    if kind == "xlsx":
        return FILES / "far_cell.xlsx"
    if kind == "ods":
        near = "".join(row(cell(text)) for text in HISTORIES)
        gap = row(cell(times=16384), times=3000)
        return ods("far.ods", near + gap + row(cell(times=16383), cell("x")))
    book = xlwt.Workbook()
    page = book.add_sheet("a")
    for line, text in enumerate(HISTORIES):
        page.write(line, 0, text)
    page.write(65535, 255, "x")
    book.save("far.xls")
    return "far.xls"


@pytest.fixture(scope="module")
def least_memory(tmp_path_factory):
    book, file = openpyxl.Workbook(), tmp_path_factory.mktemp("plain") / "plain.xlsx"
    for text in HISTORIES:
        book.active.append([text])
    book.save(file)
    return read_apart(file)[1]


@pytest.mark.parametrize(("kind", "line"), [("xlsx", 1048576), ("ods", 3006), ("xls", 65536)])
def test_a_far_cell_takes_no_memory_and_its_row_is_named(kind, line, least_memory):
    said, megabytes = read_apart(with_a_far_cell(kind))
    assert f"row {line}" in said
    assert megabytes < least_memory + 50


def test_an_empty_cell_with_a_style_takes_no_memory(least_memory):
    said, megabytes = read_apart(FILES / "styled_cell.xlsx")
    assert said == "2000"
    assert megabytes < least_memory + 50


def test_a_far_note_beside_the_header_is_named():
    rows = [row(cell("ch"), cell(times=16382), cell("note")), *map(row, map(cell, HISTORIES[1:]))]
    data = jstl.read(ods("note.ods", "".join(rows)))
    assert data.animals.sum() == 4
    assert "Cell XFD1 lies 16,382 empty columns beyond" in data.source.warnings[0]


def test_scattered_cells_are_refused():
    diagonal = "".join(row(cell(times=n), cell("1")) for n in range(1, 2000))
    with pytest.raises(jstl.InputError, match="scattered as far as BXX1999"):
        jstl.read(ods("diagonal.ods", diagonal))


def test_the_kinds_of_cell_in_an_ods_file():
    comment = "<office:annotation><text:p>checked</text:p></office:annotation><text:p>"
    cells = [
        cell("1,50", value="1.5"),
        cell("1", 2, value="1"),
        cell(),
        cell("4 March", date_value="2020-03-04"),
        cell("then", date_value="2020-03-04T05:06:07"),
        cell("noon", time_value="PT12H30M00S"),
        cell("#N/A", string_value=""),
        cell("WAHR", boolean_value="true"),
        cell('0<text:s text:c="2"/><text:span>1</text:span>1').replace("<text:p>", comment),
    ]
    file = ods("a.ods", row(cell(times=9), times=9), row(cell(), times=2) + row(*cells, times=2))
    sheet = read_workbook(Path(file).read_bytes(), file, None)
    texts = ["1.5", "1", "1", "", "2020-03-04", "2020-03-04 05:06:07", "12:30:00"]
    texts += ["#N/A", "1", "0  11"]
    assert (sheet.rows, sheet.lines, sheet.notes) == ([texts] * 2, [3, 4], [])


def test_the_kinds_of_cell_in_an_xls_file():
    book, as_date = xlwt.Workbook(), xlwt.easyxf(num_format_str="DD/MM/YY")
    book.add_sheet("empty").write(0, 0, xlwt.Formula('""'))
    line = book.add_sheet("a").row(2)
    for column, value in enumerate([1.5, 1, True, "007"]):
        line.write(column, value)
    line.set_cell_error(4, "#DIV/0!")
    for column, value in enumerate([date(2020, 3, 4), datetime(2020, 3, 4, 5, 6), time(12, 30)], 5):
        line.write(column, value, as_date)
    book.save("a.xls")
    sheet = read_workbook(Path("a.xls").read_bytes(), "a.xls", None)
    texts = ["1.5", "1", "1", "007", "#DIV/0!", "2020-03-04", "2020-03-04 05:06:00", "12:30:00"]
    assert (sheet.rows, sheet.lines, sheet.notes) == ([texts], [3], [])
