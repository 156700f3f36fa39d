"""The errors that this package raises on purpose."""


class SetupError(ValueError):
    """A mistake in a profile, or a cluster that cannot be used as the profile describes it."""


class ClusterError(RuntimeError):
    """Workers could not be had, or could not be kept."""
