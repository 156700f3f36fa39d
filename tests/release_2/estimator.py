"""A user's own analysis."""


def count(histories):
    seen = histories.animals.sum()
    if seen % 2:
        raise ValueError("an odd number")
    return {
        "superpopulation": (seen, 0, seen, seen),
        "capture": 1,
        "abundance": histories.animals @ histories.caught,
    }
