"""A population that has run for many years before its first survey, with a row for each animal.

It shares no code with jstl. Each rate is a function of keywords that are named as in a formula.
Survival and retention are for one year, and are applied year by year.
"""

from collections import namedtuple

import numpy as np
import pandas as pd

EARLIER_YEARS = 50
NEVER = -1

Population = namedtuple("Population", "table superpopulation abundance")


def recruits(rng, size, surveys):
    return {
        "sex": rng.choice(["F", "M"], size),
        "x": rng.normal(size=size).round(1),
        "mixture": rng.choice([1, 2], size),
        "first_caught": np.full(size, NEVER),  # the survey, in any of its histories
        "tagged": np.full(size, NEVER),  # the survey at which its present history began
        "last_caught": np.full(size, NEVER - 1),
        "counted": np.zeros(size, bool),
        "left": np.zeros(size, bool),
        "right": np.zeros(size, bool),
        "permanent": np.zeros(size, bool),
        "scar": np.zeros(size, bool),
        "removed": np.zeros(size, bool),
        "history": np.zeros((size, surveys), np.int8),  # 0 if missed, or else 4 + its tags
    }


def among(animals, chosen):
    rows = np.flatnonzero(chosen)
    return {name: values[rows] for name, values in animals.items()}


def joined(parts):
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def simulate(
    seed,
    recruitment,
    rates,
    years=range(7),
    tags=2,
    dependence=0,
    permanent=0,
    scar_probability=0,
    removal=0,
    is_steady=True,
):
    """So many animals are recruited each year, or unless it `is_steady`, in the survey `years`."""
    rng, years = np.random.default_rng(seed), list(years)
    alive, ended, abundance, ever_present = recruits(rng, 0, len(years)), [], [], 0

    def happens(probability):
        return rng.random(len(alive["x"])) < probability

    for year in range(-EARLIER_YEARS, years[-1] + 1):
        arrivals = recruitment * (is_steady or year in years)
        alive = joined([alive, recruits(rng, arrivals, len(years))])
        j = max(np.searchsorted(years, year, "right") - 1, 0)  # the latest survey, or the first
        if year in years:
            abundance.append(len(alive["x"]))
            ever_present += np.sum(~alive["counted"])
            alive["counted"][:] = True
            caught = happens(rates["capture"](**variables(alive, j, year, years, youngest=1)))
            new = caught & (alive["tagged"] == NEVER)
            alive["scar"][new] = (happens(scar_probability) & (alive["first_caught"] != NEVER))[new]
            alive["first_caught"][new & (alive["first_caught"] == NEVER)] = j
            alive["tagged"][new], alive["left"][new], alive["right"][new] = j, True, tags == 2
            alive["permanent"][new] = happens(permanent)[new]
            alive["last_caught"][caught] = j
            alive["history"][:, j] = caught * (4 + 2 * alive["left"] + alive["right"])
            alive["removed"] = caught & happens(removal)
        if year == years[-1]:
            break

        now = variables(alive, j, year, years, youngest=0)
        lives = happens(rates["survival"](**now)) & ~alive["removed"]
        stays = rates["retention"](**now)
        left = happens(stays)
        both = both_stay(stays, dependence)
        right = happens(np.where(left, both / stays, (stays - both) / (1 - stays + 1e-300)))
        alive["left"] &= left
        alive["right"] &= right
        lost = ~(alive["left"] | alive["right"] | alive["permanent"]) | ~lives
        ended.append(among(alive, lost & (alive["tagged"] != NEVER)))
        alive["tagged"][lost], alive["history"][lost] = NEVER, 0
        alive = among(alive, lives)
    histories = joined([*ended, among(alive, alive["tagged"] != NEVER)])
    return Population(as_table(histories), ever_present, abundance)


def variables(animals, j, year, years, youngest):
    """An animal that was never caught has the `youngest` age."""
    first, tagged = animals["first_caught"], animals["tagged"]
    return {
        **{name: animals[name] for name in ("sex", "x", "mixture")},
        "occasion": j + 1,
        "Age": np.where(first == NEVER, youngest, j - first),
        "just_tagged": tagged == j,
        "caught_before": animals["last_caught"] == j - 1,
        "tag_age": j - tagged,
        "elapsed": max(year, 0),
        "elapsed_tag_age": year - np.take(years, tagged),
    }


def both_stay(stays, dependence):
    """Plackett's solution, for two like tags whose fates have this log odds ratio."""
    odds = np.exp(dependence)
    middle = 1 + 2 * stays * (odds - 1)
    return 2 * odds * stays**2 / (middle + np.sqrt(middle**2 - 4 * odds * (odds - 1) * stays**2))


def as_table(histories):
    surveys = [f"survey {j}" for j in range(histories["history"].shape[1])]
    traits = {name: histories[name] for name in ("sex", "x", "permanent", "scar", "removed")}
    table = pd.DataFrame(histories["history"], columns=surveys).assign(**traits)
    table = table.value_counts(sort=False).reset_index(name="freq")
    words = np.array(["0", "", "", "", "--", "-+", "+-", "++"])[table[surveys].to_numpy()]
    return table.drop(columns=surveys).assign(ch=list(map(" ".join, words)))
