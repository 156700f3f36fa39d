"""Cancelling a driver's jobs when the driver is killed, or ends while the scheduler is down.

`python -m jstl_cluster.watchdog SCHEDULER NAME...` waits for its standard input to close, and then
cancels the jobs with those names.
"""

import sys
import time
from contextlib import suppress
from functools import partial

from jstl_cluster.errors import ClusterError
from jstl_cluster.retries import SETTLE_SECONDS, with_retries
from jstl_cluster.systems import SYSTEMS

_PATIENCE_SECONDS = 3600


def main() -> None:
    system, names = SYSTEMS[sys.argv[1]], sys.argv[2:]
    sys.stdin.read()
    for pause in (0, SETTLE_SECONDS):  # a submission may have been under way
        time.sleep(pause)
        for name in names:
            with suppress(ClusterError):
                with_retries(partial(system.cancel, name), lambda text: None, _PATIENCE_SECONDS)


if __name__ == "__main__":
    main()
