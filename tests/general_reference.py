"""The general model, plainly: one animal and one occasion at a time. It shares no code with jstl.

A history has, for each occasion, None or a pair (seen, added). `seen` gives each tag as 1, 0 or
None for unread, and `added` gives each as 1 if it was put on then. Rates are functions of keywords.
"""

import math
import random
from collections import Counter

STATES = [(1, 1), (1, 0), (0, 1), (0, 0)]
NOTHING = (0, 0)


def both_stay(a, b, dependence):
    omega = math.exp(dependence)
    s = 1 + (a + b) * (omega - 1)
    return 2 * omega * a * b / (s + math.sqrt(s * s - 4 * omega * (omega - 1) * a * b))


def moves(state, tag_ages, rates, length=1, **known):
    """The chance of each next state of a living animal's tags."""
    alone = int(sum(state) == 1)
    a, b = (
        rates["retention"](tag=tag, tag_age=tag_ages[tag], alone=alone, **known) ** length
        * state[tag]
        for tag in (0, 1)
    )
    both = both_stay(a, b, rates["dependence"](**known)) if state == (1, 1) else 0
    return dict(zip(STATES, [both, a - both, b - both, 1 - a - b + both], strict=True))


def given_first_capture(history, rates, permanent, removed=False, lengths=None, **animal):
    caught = [j for j, then in enumerate(history) if then]
    first, last = caught[0], caught[-1]
    alive, gone, put_on = {history[first][0]: 1.0}, 0.0, [first, first]
    for j in range(first, last if removed else len(history) - 1):
        length, known = lengths[j] if lengths else 1, {"time": j, "age": j - first, **animal}
        phi = rates["survival"](**known) ** length
        p = rates["capture"](
            time=j + 1, age=j + 1 - first, caught_before=bool(history[j]), **animal
        )
        after = Counter()
        for state, chance in alive.items():
            gone += chance * (1 - phi)
            for new, move in moves(state, [j - t for t in put_on], rates, length, **known).items():
                if new == NOTHING and not permanent:
                    gone += chance * phi * move
                elif not history[j + 1]:
                    after[new] += chance * phi * move * (1 - p)
                elif all(s in (None, n) for s, n in zip(history[j + 1][0], new, strict=True)):
                    after[tuple(map(max, new, history[j + 1][1]))] += chance * phi * move * p
        alive = after
        if history[j + 1]:
            gone, put_on = (
                0.0,
                [j + 1 if new else t for new, t in zip(history[j + 1][1], put_on, strict=True)],
            )
    return gone + sum(alive.values())


def next_caught_tagless(state, last, occasions, rates):
    """By occasion, given that it is never recognised again. No rate may vary with age or time."""
    alive, chances, recognised = {state: 1.0}, [0.0] * occasions, 0.0
    phi, p = rates["survival"](), rates["capture"]()
    for j in range(last + 1, occasions):
        after = Counter()
        for old, chance in alive.items():
            for new, move in moves(old, [0, 0], rates).items():
                after[new] += chance * phi * move
        chances[j] = after[NOTHING] * p
        recognised += sum(after.values()) * p - chances[j]
        alive = {new: chance * (1 - p) for new, chance in after.items()}
    return [chance / (1 - recognised) for chance in chances]


def first_captures(rates, entry, lengths=None, **animal):
    """`entry` is a list of probabilities, or a function of the animal that gives one."""
    chances, untagged = [], 0.0
    entry = entry(**animal) if callable(entry) else entry
    for j, share in enumerate(entry):
        p = rates["capture"](time=j, age=1, caught_before=False, **animal)
        chances.append((untagged + share) * p)
        if j < len(entry) - 1:
            phi = rates["survival"](time=j, age=0, **animal) ** (lengths[j] if lengths else 1)
            untagged = (untagged + share) * (1 - p) * phi
    return chances


def chance(history, rates, entry, permanent, shares=(1,), removed=False, lengths=None, **animal):
    """Given that the animal is ever caught."""
    first, top, ever = next(j for j, then in enumerate(history) if then), 0, 0
    for hidden, share in enumerate(shares):
        new = first_captures(rates, entry, lengths, hidden=hidden, **animal)
        rest = given_first_capture(
            history, rates, permanent, removed, lengths, hidden=hidden, **animal
        )
        top, ever = top + share * new[first] * rest, ever + share * sum(new)
    return top / ever


def simulate(seed, size, entry, rates, double=1, permanent=0, retagging=0, shares=(1,)):
    """A Counter of (history, permanent, recycled)."""
    rng, k, found = random.Random(seed), len(entry), Counter()
    for start in rng.choices(range(k), entry, k=size):
        (hidden,) = rng.choices(range(len(shares)), shares)
        records, tags, marked, born, put_on = [], NOTHING, False, None, [0, 0]
        for j in range(start, k):
            if rng.random() < rates["capture"](
                time=j,
                age=1 if born is None else j - born,
                hidden=hidden,
                never_caught=born is None,
            ):
                added = NOTHING
                if tags == NOTHING and not marked:
                    tags, marked = (1, int(rng.random() < double)), rng.random() < permanent
                    born, put_on = j if born is None else born, [j, j]
                    records.append(([None] * k, marked, bool(records)))
                elif tags != (1, 1) and rng.random() < retagging:
                    added = (1 - tags[0], 1 - tags[1])
                records[-1][0][j] = tags, added
                tags, put_on = (
                    tuple(map(max, tags, added)),
                    [j if new else t for new, t in zip(added, put_on, strict=True)],
                )
            known = {"time": j, "age": 0 if born is None else j - born, "hidden": hidden}
            if j == k - 1 or rng.random() >= rates["survival"](**known, never_caught=born is None):
                break
            if tags != NOTHING:
                fates = moves(tags, [j - t for t in put_on], rates, **known)
                (tags,) = rng.choices(STATES, [max(fates[state], 0) for state in STATES])
        found.update((tuple(history), *flags) for history, *flags in records)
    return found


def in_signs(history, released=False):
    def word(seen, added):
        return "".join(
            "+" if new and released else {1: "+", 0: "-", None: "u"}[tag]
            for tag, new in zip(seen, added, strict=True)
        )

    return ",".join(word(*then) if then else "0" for then in history)
