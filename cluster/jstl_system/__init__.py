"""All that jstl does differently on Linux, macOS and Windows.

No other package asks which system it is on, or uses a name that one of them lacks.
"""
