"""Finding damaged and missing chunks, and marking them to be done again."""

from pathlib import Path

import numpy as np

from jstl.study.cube import Cube, read
from jstl.study.lock import sole_driver
from jstl.study.schema import fixed_values


def verify(path: Path) -> list[str]:
    """Read every finished chunk against its checksum, and list the files at fault."""
    Cube.open(path)  # before a lock is left beside something that is no cube
    with sole_driver(path.resolve()):
        cube = Cube.open(path)
        faults = _mend_frame(cube)
        arrays = {name: cube.group[name] for name in cube.results}
        for chunk in cube.chunking.chunks(cube.study):
            files = {name: cube.file(name, chunk) for name in cube.results}
            if not files["done"].exists():
                continue
            bad = [
                file
                for name, file in files.items()
                if not file.exists() or read(arrays[name], chunk.region) is None
            ]
            faults += [
                f"{file.relative_to(path)} is {'damaged' if file.exists() else 'missing'}"
                for file in bad
            ]
            for file in [files["done"], *bad] if bad else []:
                file.unlink(missing_ok=True)
    return faults


def _mend_frame(cube: Cube) -> list[str]:
    """Coordinates, truths and metadata follow from the config, so they are rebuilt at once."""
    bad = set(cube.missing_frame())
    for name, values in fixed_values(cube.study).items():
        if name not in cube.variables:
            continue
        stored = read(cube.group[name])
        if stored is None or not (
            np.allclose(stored, values, equal_nan=True)
            if values.dtype == float
            else stored.tolist() == values.tolist()
        ):
            bad.add(name)
    if bad:
        cube.reframed(cube.study.replicates)
    return [f"{name} was damaged or missing, and is rebuilt" for name in sorted(bad)]
