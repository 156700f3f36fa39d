"""The batch schedulers that a profile can name, and the record of which one a run has used."""

from pathlib import Path

from jstl_cluster import lsf, pbs, sge, slurm
from jstl_cluster.batch import BatchSystem

SYSTEMS: dict[str, BatchSystem] = {"slurm": slurm, "pbs": pbs, "lsf": lsf, "sge": sge}


def record_system(logs: Path, name: str) -> None:
    (logs / "scheduler").write_text(name)


def recorded_system(logs: Path) -> BatchSystem:
    """The scheduler of the last run with these logs. It is SLURM if there is no record."""
    try:
        return SYSTEMS.get((logs / "scheduler").read_text(), slurm)
    except OSError:
        return slurm
