"""Cancels a driver's jobs if it is killed outright, or cannot reach SLURM as it ends.

`python -m jstl_cluster.watchdog NAME...` waits for its standard input to close.
"""

import sys
import time
from contextlib import suppress
from functools import partial

from jstl_cluster import slurm
from jstl_cluster.errors import ClusterError
from jstl_cluster.patient import SETTLE_SECONDS, patiently

_PATIENCE_SECONDS = 3600


def main() -> None:
    sys.stdin.read()
    for pause in (0, SETTLE_SECONDS):  # an sbatch may have been under way
        time.sleep(pause)
        for name in sys.argv[1:]:
            with suppress(ClusterError):
                patiently(partial(slurm.cancel, name), lambda text: None, _PATIENCE_SECONDS)


if __name__ == "__main__":
    main()
