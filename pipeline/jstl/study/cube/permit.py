"""The right to write results into a cube, which can be taken back.

Every result is written into the run's own folder inside the cube, and then renamed into place.
Once that folder is gone no rename can succeed. So a worker that wakes after its run has ended
cannot touch the cube, whatever has become of that since.
"""

from __future__ import annotations

import secrets
import shutil
import socket
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from jstl.errors import RunError
from jstl.study.cube.io_retries import with_io_retries
from jstl_system.files import rename


@dataclass(frozen=True)
class Permit:
    folder: Path

    @property
    def cube(self) -> Path:
        return self.folder.parent

    @classmethod
    def issue(cls, cube: Path) -> Permit:
        """Revoke all other permits, and issue a new one. The caller must hold the cube's lock."""
        revoke_permits(cube)
        folder = cube / f".run-{secrets.token_hex(4)}"
        with_io_retries(folder.mkdir)(exist_ok=True)
        return cls(folder)

    @with_io_retries
    def check(self) -> None:
        """Raise RunError if the permit was revoked, or if this machine cannot see the cube."""
        if self.folder.is_dir():
            return
        if not (self.cube / "zarr.json").exists():
            raise RunError(
                f"a worker on {socket.gethostname()} cannot see {self.cube}: "
                "put the cube on a file system that the workers share"
            )
        raise RunError(f"this run was cancelled, or another run has taken over {self.cube}")

    @with_io_retries
    def write(self, files: Mapping[Path, bytes]) -> None:
        """Each file appears whole or not at all, and in this order."""
        draft = self.folder / f"{secrets.token_hex(8)}.partial"
        try:
            for file, content in files.items():
                draft.write_bytes(content)
                rename(draft, file)
        except FileNotFoundError:
            self.check()
            raise

    def revoke(self) -> None:
        # Renaming takes one step, where deleting would race with the writers.
        gone = self.cube / f".run-{secrets.token_hex(4)}-revoked"
        with suppress(FileNotFoundError):
            with_io_retries(rename)(self.folder, gone)
        shutil.rmtree(gone, ignore_errors=True)


@with_io_retries
def permits(cube: Path) -> list[Permit]:
    return [Permit(folder) for folder in cube.glob(".run-*")]


def revoke_permits(cube: Path) -> None:
    for permit in permits(cube):
        permit.revoke()
