"""The report: one page that works offline, with its figures and tables beside it."""

import re
from collections.abc import Iterator
from contextlib import ExitStack, closing
from dataclasses import dataclass
from itertools import repeat
from pathlib import Path
from typing import Any, NamedTuple

import pypdfium2
from joblib.externals import loky
from matplotlib.figure import Figure

from jstl.checks import file_path, inside_r
from jstl.errors import InputError
from jstl.model.scenario import PARAMETERS
from jstl.output import guarded_table
from jstl.results import published
from jstl.results.claims import verdicts
from jstl.results.digest import Digest
from jstl.results.notes import mixed_note, single_tags_note
from jstl.results.select import Source
from jstl.results.summary import assumptions, partial_note, with_mixed
from jstl.text import HELD_SECONDS, naming, perhaps_open
from jstl.views.figures import boxes, curves, dots, forest, maps, power
from jstl.views.figures.canvas import drawn, thin
from jstl.views.report import study_tables, tables
from jstl.views.report.findings import findings, worst_cases
from jstl.views.report.latex import latex
from jstl.views.report.tables import Table
from jstl.views.templates import rendered
from jstl.wording import argument
from jstl_system.files import delete, rename, temporary_folder
from jstl_system.resources import BLAS_THREADS

_DPI = 150
_MOST_SETTINGS = 12
_MOST_PROCESSES = 4
_LEAST_PER_SETTING = 3  # scenarios, on average, for the paper's figures
_MOST_ROWS = 5000  # of a table on the page; its CSV and LaTeX files have every row
_SIGNATURE = '<meta name="generator" content="jstl'


def report(cube: Source, out: str | Path) -> Path:
    """Write an HTML report of a simulation study, with figures and tables. It works offline.

    Parameters
    ----------
    cube : xarray.Dataset or path
        A cube (the results of a simulation study), or a part of one that has every analysis and
        parameter.
    out : path
        The folder to write the report in. An earlier report there is replaced, but no other file
        is overwritten.

    Returns
    -------
    pathlib.Path
        The path of the page, ``index.html``. Beside it are the folders ``figures/`` (PNG and PDF)
        and ``tables/`` (CSV and LaTeX).

    Examples
    --------
    >>> cube = jstl.run("quick", progress=False)
    >>> jstl.report(jstl.select(cube, survival=0.9, capture=0.9), "quick-report").name
    'index.html'
    """
    digest, out = Digest.of(cube), file_path("out", out)
    outdated = _earlier_report(out)
    try:
        out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {out}: {error.strerror}") from None
    with ExitStack() as stack:
        with naming(out, out.absolute()):
            draft = stack.enter_context(temporary_folder(".draft-", out))
            (draft / "index.html").write_bytes(_page(digest, _Folder(draft)).encode())
        for file in outdated:  # first, so that no old figure can be left on the new page
            with perhaps_open(file):
                delete(file, HELD_SECONDS)
        for file in [draft / "index.html", *draft.glob("*/*")]:
            target = out / file.relative_to(draft)
            target.parent.mkdir(exist_ok=True)
            with perhaps_open(target), naming(target, file):
                rename(file, target, HELD_SECONDS)
    return out / "index.html"


class Picture(NamedTuple):
    name: str
    caption: str
    width: int
    height: int


@dataclass(frozen=True)
class _Folder:
    path: Path

    def picture(self, name: str, figure: Figure, caption: str) -> Picture:
        (self.path / "figures").mkdir(exist_ok=True)
        pdf = self.path / f"figures/{name}.pdf"
        content = drawn(figure, "pdf", metadata={"CreationDate": None})
        pdf.write_bytes(content)
        # Rendering the PDF takes a fraction of the time of drawing the figure again.
        with closing(pypdfium2.PdfDocument(content)) as document:
            image = document[0].render(scale=_DPI / 72, rev_byteorder=True).to_pil()
            image.save(pdf.with_suffix(".png"), dpi=(_DPI, _DPI), compress_level=3)
        return Picture(name, caption, *(round(100 * side) for side in figure.get_size_inches()))

    def table(self, table: Table) -> Table:
        (self.path / "tables").mkdir(exist_ok=True)
        numbers = guarded_table(table.numbers).to_csv(index=False, lineterminator="\n")
        (self.path / f"tables/{table.name}.csv").write_bytes(numbers.encode())
        (self.path / f"tables/{table.name}.tex").write_bytes(latex(table).encode())
        return table


def _earlier_report(out: Path) -> list[Path]:
    """The files of an earlier report in `out`. Refuse to overwrite anything else."""
    index = out / "index.html"
    page = index.read_text("utf-8", "replace") if index.is_file() else ""
    if _SIGNATURE in page:
        return [out / name for name in re.findall(r'href="((?:figures|tables)/[\w.-]+)"', page)]
    if out.is_file() or any((out / name).exists() for name in ("index.html", "figures", "tables")):
        raise InputError(
            f"{out} holds something that is not a jstl report: choose another {argument('out')}"
        )
    if (out / "zarr.json").exists():
        raise InputError(f"{out} is a cube: choose another {argument('out')} for the report")
    return []


def _page(digest: Digest, folder: _Folder) -> str:
    """Render the page in the paper's layout if that suits the study, or else in the general one.

    The paper's figures need the paper's model, and several values of the rates in each setting.
    """
    settings = len(digest.split(digest.setting_factors()))
    is_dense = settings == 1 or len(digest.scenarios) >= _LEAST_PER_SETTING * settings
    is_like_the_paper = is_dense and not digest.is_general
    cube = digest.cube
    contents = {
        "title": cube.attrs.get("title", "jstl"),
        "sizes": cube.sizes,
        "most_rows": _MOST_ROWS,
        "notes": list(filter(None, [partial_note(cube), mixed_note(cube), single_tags_note(cube)])),
        "worst_cases": list(worst_cases(digest)),
    }
    if is_like_the_paper:
        return rendered("report/recycling.html.j2", contents | _of_recycling(digest, folder))
    return rendered("report/study.html.j2", contents | _of_any_study(digest, folder))


def _of_any_study(digest: Digest, folder: _Folder) -> dict[str, Any]:
    def picture(measure: str, parameter: str, caption: str) -> Picture:
        name = f"analyses-{measure.replace('_', '-')}" + f"-{parameter}" * (parameter != size)
        return folder.picture(name, forest.forest(digest, measure, parameter), caption)

    def table(unwritten: Table) -> Table:
        unwritten.numbers = with_mixed(unwritten.numbers, digest.cube)
        unwritten.caption = f"{unwritten.caption} {mixed_note(digest.cube)}".strip()
        return folder.table(unwritten)

    size, power_curves = "superpopulation", None
    if digest.tested:
        figure = power.power(digest, power.factor_with_most_levels(digest))
        caption = "The power of each test: the proportion of its p-values that are below 0.05."
        power_curves = (
            folder.picture("power", figure, caption),
            table(study_tables.power(digest)),
        )
    return {
        "shared": digest.describe(digest.shared_factors()),
        "assumptions": assumptions(digest.cube),
        "power": power_curves,
        "of_size": [
            picture("relative_bias", size, "The relative bias in N under each analysis."),
            picture(
                "coverage",
                size,
                "The proportion of 95% confidence intervals for N that contain the true value.",
            ),
            picture(
                "rmse", size, "The root mean square error in N, which combines bias and variance."
            ),
        ],
        "of_rates": [
            picture(
                "relative_bias", rate, f"The relative bias in {rate}, or in its mean if it varies."
            )
            for rate in PARAMETERS[:3]
        ],
        "tables": list(map(table, study_tables.every_table(digest))),
    }


def _of_recycling(digest: Digest, folder: _Folder) -> dict[str, Any]:
    factors = digest.setting_factors()
    lead = digest.like(digest.worst(), factors)
    settings = digest.split(factors)
    others = [part for part in settings if not part.scenarios.index.equals(lead.scenarios.index)]
    shown = [lead, *thin(others, _MOST_SETTINGS - 1)]
    but_length = [name for name in factors if name != "occasions"]
    lengths = [p for p in digest.split(but_length) if p.scenarios["occasions"].nunique() > 1]
    deaths = "deaths_before_first_capture"
    pictures = _draw_all(shown, folder)
    return {
        "findings": list(findings(digest)),
        "worst_case": folder.table(tables.worst_case(digest)),
        "settings": list(zip((part.describe(factors) for part in shown), pictures, strict=True)),
        "all_settings": len(settings),
        "lengths": [
            folder.picture(
                f"study-length-{_tag(part, but_length)}",
                curves.study_length(part),
                f"The mean estimate of N by the number of occasions: {part.describe(but_length)}.",
            )
            for part in thin(lengths, _MOST_SETTINGS)
        ],
        "tables": [
            folder.table(tables.size_bias(digest)),
            *(folder.table(tables.precision(digest, name)) for name in PARAMETERS),
            folder.table(tables.recycled_fraction(digest)),
        ],
        "comparisons": [
            _comparison(part, bool(part.scenarios[deaths].iloc[0]), folder)
            for part in published.paper_scenarios(digest).split([deaths])
        ],
    }


def _draw_all(settings: list[Digest], folder: _Folder) -> list[list[Picture]]:
    """Draw the settings in parallel, because drawing takes nearly all of a report's time."""
    processes = min(len(settings), loky.cpu_count(), _MOST_PROCESSES)
    if processes == 1 or inside_r():  # under reticulate, a new Python may fail to start
        return [_draw(part, folder) for part in settings]
    # joblib.Parallel would leave its workers running, in a pool that the caller shares.
    with loky.ProcessPoolExecutor(processes, env=dict.fromkeys(BLAS_THREADS, "1")) as pool:
        return list(pool.map(_draw, [part.alone() for part in settings], repeat(folder)))


def _draw(part: Digest, folder: _Folder) -> list[Picture]:
    return list(_pictures(part, folder))


def _pictures(part: Digest, folder: _Folder) -> Iterator[Picture]:
    """One setting's figures, with the most informative first."""

    def picture(kind: str, figure: Figure, caption: str) -> Picture:
        return folder.picture(f"{kind}-{_tag(part, part.setting_factors())}", figure, caption)

    def box_plots(name: str) -> Picture:
        return picture(
            f"estimates-{name}",
            boxes.estimates(part, name),
            f"Estimates of {name}. Boxes span the quartiles, and each panel has its own scale."
            + ("" if name == "superpopulation" else " The correction does not change the rates."),
        )

    yield picture(
        "bias",
        curves.bias(part),
        "The relative bias in N that is due to recycling, and the bias left after correction. "
        "Each estimate is compared with the R' estimate from the same simulated population.",
    )
    yield picture(
        "safe-designs",
        maps.safe_designs(part),
        "The designs in which recycling causes little bias. Such a design is not always precise, "
        "because a study with few recaptures also has little bias from recycling.",
    )
    yield box_plots("superpopulation")
    yield picture(
        "abundance-bias",
        curves.abundance_bias(part),
        "The relative bias in abundance that is due to recycling, by occasion.",
    )
    yield picture(
        "abundance",
        curves.abundance(part),
        "The mean estimate of abundance by occasion, and the true abundance.",
    )
    yield from map(box_plots, PARAMETERS[:3])
    yield picture(
        "coverage",
        dots.coverage(part),
        "The proportion of 95% confidence intervals that contain the true value, among the fits "
        "that have an interval.",
    )
    yield picture(
        "status",
        maps.status(part, "R"),
        "The scenarios in which the data are too sparse. A boundary fit has a rate at 0 or 1, and "
        "an unidentified fit has parameters that are not identifiable.",
    )


def _comparison(part: Digest, early_deaths: bool, folder: _Folder) -> dict[str, Any]:
    suffix = "" if early_deaths else "-as-published"
    cells = published.precision_cells(part)
    main, *others = [
        folder.table(table) if len(table.numbers) else None
        for table in tables.beside_the_paper(part, cells, suffix)
    ]
    picture = None
    if len(cells):
        figure = dots.against_published(cells, "Precision in jstl and in the paper")
        caption = "Each dot is one usable SE, SD or RMSE from the paper's tables of precision."
        picture = folder.picture(f"published-precision{suffix}", figure, caption)
    return {
        "early_deaths": early_deaths,
        "scenarios": len(part.scenarios),
        "verdicts": verdicts(part),
        "cells": len(cells),
        "agree": int(cells["agree"].sum()),
        "picture": picture,
        "main": main,
        "others": [table for table in others if table],
    }


def _tag(part: Digest, factors: list[str]) -> str:
    """The part of a file name that identifies a setting."""
    row = part.scenarios.iloc[0]
    words = {
        "superpopulation": f"N{row['superpopulation']}",
        "occasions": f"k{row['occasions']}",
        "double_tagged": f"double{row['double_tagged']}",
        "deaths_before_first_capture": "" if row["deaths_before_first_capture"] else "spared",
        "entry": "" if row.get("entry") == "equal" else f"entry{row.name}",
    }
    others = [name for name in factors if name not in words]
    parts = [words.get(name) for name in factors]
    return "-".join(filter(None, [*parts, f"scenario{row.name}" * bool(part.describe(others))]))
