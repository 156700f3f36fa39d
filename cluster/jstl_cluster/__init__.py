"""Turning a cluster profile into Dask workers or a submitted batch job.

This package knows nothing of what the workers compute. It is internal to jstl, so its names may
change between releases.

The "driver" is the process that hands out tasks. A "worker job" is a batch job with a Dask worker
on each of its cores. A "batch scheduler" is SLURM, PBS, LSF or Grid Engine, and is not to be
confused with the Dask scheduler, which runs inside the driver.
"""
