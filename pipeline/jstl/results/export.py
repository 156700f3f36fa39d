"""Exporting a cube. Each format is written one part at a time, to limit the memory used."""

import zipfile
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from jstl.checks import file_path, output_path
from jstl.errors import InputError, RunError
from jstl.output import guarded_table
from jstl.results.cuts import finished
from jstl.results.measures import computed
from jstl.results.notes import mixed_note, warn_if_mixed
from jstl.results.replicate_rows import replicate_rows
from jstl.results.select import Source, select
from jstl.study.cube.damage import all_faults
from jstl.study.cube.dataset import open_cube
from jstl.study.cube.frame import chunk_path
from jstl.study.cube.schema import PENDING, RESULTS
from jstl.study.cube.storage import ROOT, folder_of
from jstl.study.cube.store import Cube, damage
from jstl.text import drafted
from jstl.wording import argument
from jstl_system.files import c_libraries_can_open

_LIBRARY_FOR = {".nc": "netCDF4", ".parquet": "pyarrow", ".csv": None, ".zip": None}
_PROBE_BYTES = 2**24


def export(cube: Source, out: str | Path, **where: Any) -> Path:
    """Export a simulation study's results as NetCDF, a table or an archive.

    Parameters
    ----------
    cube : xarray.Dataset or path
        A cube (the results of a simulation study), or a part of one. For an archive, give the
        path of a whole cube.
    out : path
        The file to write. A ``.nc`` (NetCDF) file holds every variable. A ``.parquet`` or ``.csv``
        table has one row for each scenario, finished replicate, analysis and parameter. A ``.zip``
        archive is the whole cube in one file, and can be read in place of the folder.
    **where : value or list
        The part to write, as in `select`. For a table, `parameter` may also be "abundance",
        "coefficient" or "own_estimate".

    Returns
    -------
    pathlib.Path
        The path of the file that was written.

    Examples
    --------
    >>> cube = jstl.run("quick", progress=False)
    >>> file = jstl.export(cube, "sizes.csv", parameter="superpopulation")
    >>> len(file.read_text().splitlines())
    3601
    """
    target = output_path("out", out, cube)
    kind = target.suffix.lower()
    if kind not in _LIBRARY_FOR:
        raise InputError(
            f"{argument('out', str(out))}: end the name with {', '.join(_LIBRARY_FOR)}"
        )
    library = _LIBRARY_FOR[kind]
    if library and not find_spec(library):
        module = ", or on the Alliance's clusters `module load arrow`" if kind == ".parquet" else ""
        raise InputError(f"writing {kind} needs another library: pip install {library}{module}")
    if kind == ".zip" and (where or isinstance(cube, xr.Dataset | xr.DataArray)):
        raise InputError(
            "a .zip archive needs the path of a whole cube: write a part of one as .nc"
        )

    warn_if_mixed(select(cube))
    with drafted(target) as draft:
        if kind == ".zip":
            _write_archive(file_path("cube", cube), draft)
        elif kind == ".nc":
            _write_netcdf(_as_it_is_now(select(cube, **where)), draft)
        else:
            tables = replicate_rows(_as_it_is_now(select(cube)), where)
            (_write_csv if kind == ".csv" else _write_parquet)(tables, draft)
    return target


def _as_it_is_now(cube: xr.Dataset) -> xr.Dataset:
    """Keep only the replicates that are done at this moment, even if a run is adding more."""
    if "done" not in cube or cube["done"].dtype != bool or cube["done"].chunks is None:
        return cube
    done = computed(cube["done"])
    if done.all():
        return cube
    is_finished = computed(finished(cube.assign(done=done)))
    results = {
        name: cube[name].where(
            is_finished.any(set(is_finished.dims) - set(cube[name].dims)), variable.fill
        )
        for name, variable in RESULTS.items()
        if name in cube and set(done.dims) <= set(cube[name].dims)
    }
    return cube.assign(results | {"done": done})


def _write_archive(path: Path, target: Path) -> None:
    """Copy the cube's files into a .zip archive.

    `done` and `status` are copied first. If a run is writing the cube, the archive then never marks
    as finished a result that it lacks.
    """
    open_cube(path)  # this refuses a cube that has lost files
    root = (folder_of(path) / ROOT).read_bytes()
    cube = Cube.open(path)
    with zipfile.ZipFile(target, "w") as archive:  # the chunks are compressed already
        archive.writestr(ROOT, root)
        flagged, _ = cube.written()
        for name in sorted(cube.variables, key=lambda name: (name != "done", name != "status")):
            places = sorted(flagged) if name in RESULTS else ["0"]
            keys = [f"{name}/{ROOT}", *(chunk_path(name, place, cube.style) for place in places)]
            keys += [f"{name.partition('/')[0]}/{ROOT}"] * ("/" in name)
            for key in keys:
                try:
                    archive.writestr(key, (cube.folder / key).read_bytes())
                except (zipfile.BadZipFile, FileNotFoundError) as error:
                    _refuse_if_changed(cube, root)
                    raise damage(path, error) from None
    _refuse_if_changed(cube, root)
    if target.is_file():  # a pipe cannot be read back
        for fault in all_faults(Cube.open(target), mend=False):
            raise damage(path, fault)


def _refuse_if_changed(cube: Cube, root: bytes) -> None:
    if (cube.folder / ROOT).read_bytes() != root:
        raise InputError(f"{cube.path} has grown since it was opened: repeat the command")


def _write_netcdf(cube: xr.Dataset, target: Path) -> None:
    cube = cube.drop_encoding().assign_attrs(
        {"warning": mixed_note(cube)} if mixed_note(cube) else {}
    )
    text = {
        name: coord.astype(object) for name, coord in cube.coords.items() if coord.dtype.kind == "T"
    }
    if "status" in cube and "flag_values" in cube["status"].attrs:  # CF: of the variable's type
        flags = np.array(cube["status"].attrs["flag_values"], cube["status"].dtype)
        cube["status"] = cube["status"].assign_attrs(flag_values=flags)
    # A fill value makes xarray read whole numbers as floats, so a complete cube is given none.
    counts = cube.get("observed")
    if counts is not None and counts.dtype.kind == "i" and computed((counts == PENDING).any()):
        cube["observed"].encoding["_FillValue"] = PENDING
    try:
        _dump_netcdf(cube.assign_coords(text), target)
    except (RuntimeError, PermissionError) as error:
        # netCDF4 gives one of these whatever the cause, so a write of our own finds that out.
        with target.open("ab") as file:
            file.write(bytes(_PROBE_BYTES))
        raise RunError(f"the NetCDF library could not write the file: {error}") from None


def _dump_netcdf(cube: xr.Dataset, target: Path) -> None:
    """After a failure, xarray's `to_netcdf` would print a traceback when its file is collected."""
    import netCDF4
    from dask.delayed import delayed
    from xarray.backends.common import ArrayWriter

    in_memory, writer = not c_libraries_can_open(target), ArrayWriter()
    file = netCDF4.Dataset("cube", "w", memory=1) if in_memory else netCDF4.Dataset(target, "w")
    try:
        cube.dump_to_store(xr.backends.NetCDF4DataStore(file), writer=writer)
        computed(delayed(writer.sync(compute=False)), scheduler="synchronous")
    finally:
        content = file.close()
    if in_memory:
        target.write_bytes(content)


def _write_csv(tables: Iterator[pd.DataFrame], target: Path) -> None:
    with target.open("w", encoding="utf-8", newline="") as file:
        for i, table in enumerate(tables):
            # Both R and pandas read these words as logical values.
            flags = table.select_dtypes("bool")
            words = {name: np.where(flags[name], "TRUE", "FALSE") for name in flags}
            rows = guarded_table(table.assign(**words))
            rows.to_csv(file, header=not i, index=False, lineterminator="\n")


def _write_parquet(tables: Iterator[pd.DataFrame], target: Path) -> None:
    import pyarrow as pa
    import pyarrow.parquet as pq

    def converted(table: pd.DataFrame) -> Any:
        text = table.select_dtypes(exclude=["number", "bool"])
        return pa.Table.from_pandas(
            table.astype(dict.fromkeys(text, "string")), preserve_index=False
        )

    first = converted(next(tables))
    with pq.ParquetWriter(target, first.schema, compression="zstd") as writer:
        writer.write_table(first)
        for table in tables:
            writer.write_table(converted(table))
