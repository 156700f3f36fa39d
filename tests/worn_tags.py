"""A truth with dependence, tag wear, re-tagging and permanent marks, from the plain simulator."""

from scipy.special import expit

import general_reference as plain
import jstl

OCCASIONS = 6
RATES = {
    "survival": lambda **_: 0.85,
    "capture": lambda **_: 0.6,
    "retention": lambda tag_age, **_: expit(1.2 - 0.4 * tag_age),
    "dependence": lambda **_: 1.5,
}


def fitted(seed, size):
    """Two rows for N: corrected when scars go unseen, and uncorrected when they are seen."""
    found = plain.simulate(seed, size, [1] * OCCASIONS, RATES, permanent=0.15, retagging=0.5)
    histories, permanent, recycled = zip(*found, strict=True)
    table = {
        "seen": [plain.in_signs(history) for history in histories],
        "released": [plain.in_signs(history, released=True) for history in histories],
        "count": list(found.values()),
        "permanent": permanent,
    }
    model = {"retention": "~ tag_age", "dependence": "constant", "history_column": "seen"}
    unseen = jstl.fit(table, correct=True, **model).corrected
    scars = jstl.fit(table | {"scar": recycled}, recycled_column="scar", **model).parameters
    return [rows.query("name == 'superpopulation'").iloc[0] for rows in (unseen, scars)]
