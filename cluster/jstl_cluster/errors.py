"""The errors that this package raises on purpose."""


class SetupError(ValueError):
    """A mistake in a profile, or a cluster that cannot be used as the profile describes it."""


class ClusterError(RuntimeError):
    """Workers could not be started, or could not be kept running."""


class RefusalError(ClusterError):
    """The batch scheduler received the request, and refused it."""


class SubmitLimitError(RefusalError):
    """The scheduler takes no more jobs from this user until some have ended."""


class ArraySizeError(RefusalError):
    """The scheduler takes no job array of this size."""


class NoAnswerError(ClusterError):
    """The scheduler's controller is busy or down. The request may still have been carried out."""
