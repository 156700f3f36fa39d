"""For tests of truths and analyses beyond the paper's."""

from collections import Counter

import numpy as np
from scipy import stats

_SHARES = {"shares": [0.25, 0.75]}
TABLES = {  # for 4 occasions
    ("survival", "by_occasion"): {"by_occasion": [0.9, 0.5, 0.8]},
    ("capture", "by_occasion"): {"by_occasion": [0.3, 0.8, 0.5, 0.6]},
    ("retention", "by_occasion"): {"by_occasion": [0.6, 0.9, 0.7]},
    ("survival", "by_age"): {"by_age": [0.6, 0.85]},
    ("capture", "by_age"): {"by_age": [0.7, 0.5, 0.3]},
    ("retention", "by_age"): {"by_age": [0.8, 0.6]},
    ("survival", "classes"): {"classes": [0.9, 0.6], **_SHARES},
    ("capture", "classes"): {"classes": [0.3, 0.7], **_SHARES},
    ("retention", "classes"): {"classes": [0.5, 0.8], **_SHARES},
}
_USUAL = "superpopulation = 1500\noccasions = 4\ndouble_tagged = 0.9\n"
EVERYTHING = f"""
replicates = 4
[[grid]]
{_USUAL}survival = [0.8, {{ name = "bad years", by_occasion = [0.9, 0.5, 0.8] }}]
capture = 0.6
retention = 0.7
dependence = 1
[[grid]]
{_USUAL}survival = 0.8
capture = {{ name = "shy and bold", classes = [0.3, 0.7], shares = [0.25, 0.75] }}
retention = 0.7
[[grid]]
{_USUAL}survival = 0.8
capture = 0.6
retention = {{ name = "=wearing", by_age = [0.8, 0.6] }}
permanent = 0.2
retagging = 0.5
[[analysis]]
name = "years"
survival = "occasion"
correct = true
confidence = "profile"
[[analysis]]
name = "wear"
data = "scars"
retention = "~ tag_age"
[[analysis]]
name = "mine"
function = "mine:estimate"
seconds = 3
"""


def own_module(folder, config=EVERYTHING):
    """Write a config and, beside it, its function and a module that this imports."""
    (folder / "mine_too.py").write_text("FACTOR = 2")
    (folder / "mine.py").write_text(
        "from mine_too import FACTOR\n"
        "def estimate(histories):\n"
        "    if histories.animals.sum() % 2:\n"
        "        raise ValueError('an odd number')\n"
        "    return {'superpopulation': FACTOR * histories.animals.sum()}\n"
    )
    (folder / "all.toml").write_text(config)
    return folder / "all.toml"


def assert_same_histories(drawn, theirs):
    """By a test of homogeneity over all the common histories, at the level of one in a thousand."""
    ours = Counter()
    parts = drawn.caught, drawn.tags, drawn.added, drawn.permanent, drawn.recycled, drawn.animals
    for caught, tags, added, permanent, recycled, animals in zip(
        *(part.tolist() for part in parts), strict=True
    ):
        history = tuple(
            (divmod(seen, 2), divmod(new, 2)) if was else None
            for was, seen, new in zip(caught, tags, added, strict=True)
        )
        ours[history, permanent, recycled] += animals
    counts = np.array([[ours[key], theirs[key]] for key in ours | theirs])
    common = counts.sum(axis=1) >= 20
    counts = np.vstack([counts[common], counts[~common].sum(axis=0) + 1])
    statistic = np.sum((counts[:, 0] - counts[:, 1]) ** 2 / counts.sum(axis=1))
    assert len(counts) > 20
    assert statistic < stats.chi2.isf(0.001, len(counts))
