"""From a profile to Dask workers or a submitted job. It knows nothing of what they compute.

This package is part of jstl's inside: its names may change between releases.
"""
