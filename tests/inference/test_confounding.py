"""What the data cannot fix is unidentified, whatever else is fitted beside it."""

import numpy as np
import pandas as pd
import pytest

import jstl

PLAN = {"superpopulation": 1500, "occasions": 5, "survival": 0.8, "capture": 0.6, "retention": 0.7}
COHORT = PLAN | {"entry": [1, 0, 0, 0, 0], "data": "R'"}
DOUBLE = jstl.simulate(**PLAN, double_tagged=1)


def beside_double_tags(data):
    return pd.concat([data.assign(group="own"), DOUBLE.assign(group="other")])


def unidentified(result, group=None):
    rows = result.parameters.query("note == 'unidentified'")
    rows = rows[rows.group == group] if group else rows
    return set(zip(rows.name, rows.occasion.fillna(0), strict=True))


@pytest.mark.parametrize("capture", ["constant", "group"])
@pytest.mark.parametrize("seed", range(8))
def test_a_group_of_single_tags_cannot_separate_its_own_survival_and_retention(seed, capture):
    data = beside_double_tags(jstl.simulate(**COHORT, double_tagged=0, seed=seed))
    result = jstl.fit(data, survival="group", retention="group", capture=capture)
    assert result.status == "unidentified"
    assert {("survival", 0), ("retention", 0)} <= unidentified(result, "own")
    assert not unidentified(result, "other")
    assert result.estimable == 4 + (2 if capture == "group" else 1) + 2 * 5 - 1


@pytest.mark.parametrize("shared", ["survival", "retention"])
def test_but_it_can_if_it_shares_one_of_them_with_double_tags(shared):
    data = beside_double_tags(jstl.simulate(**COHORT, double_tagged=0, seed=3))
    result = jstl.fit(data, **{"survival": "group", "retention": "group", shared: "constant"})
    assert result.status == "ok"


@pytest.mark.parametrize("seed", range(6))
def test_intervals_before_double_tagging_began(seed):
    early = jstl.simulate(**COHORT, double_tagged=0, seed=seed)
    late = jstl.simulate(**COHORT | {"entry": [0, 0, 1, 0, 0]}, double_tagged=1, seed=seed)
    result = jstl.fit(pd.concat([early, late]), survival="occasion", retention="occasion")
    rates = {row for row in unidentified(result) if row[0] in ("survival", "retention")}
    assert rates == {(rate, j) for rate in ("survival", "retention") for j in (1, 2)}


def test_the_first_capture_rate_is_unknown_even_if_no_one_is_new_at_the_second_occasion():
    data = jstl.simulate(**PLAN, double_tagged=1)
    result = jstl.fit(data[~data.history.str.startswith("00 11")], capture="occasion")
    assert {("capture", 1), ("abundance", 1), ("superpopulation", 0)} <= unidentified(result)


def test_a_group_that_never_came_back_has_no_capture_rate_and_no_size():
    never = pd.DataFrame({"history": ["11 00 00 00 00", "00 00 11 00 00"], "count": [9, 7]})
    result = jstl.fit(beside_double_tags(never), capture="group")
    assert {("capture", 0), ("superpopulation", 0)} <= unidentified(result, "own")
    assert not unidentified(result, "other")


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(24))
def test_a_group_with_rates_of_its_own_is_fitted_as_it_is_alone(seed):
    rng = np.random.default_rng(seed)
    plan = COHORT if seed % 2 else PLAN
    plan = plan | {"superpopulation": rng.choice([6, 1500]), "double_tagged": rng.choice([0, 1])}
    data = beside_double_tags(jstl.simulate(**plan, seed=seed))
    by_occasion = {rate: rng.random() < 0.3 for rate in ("survival", "capture", "retention")}
    forms = {rate: "occasion" if yes else "constant" for rate, yes in by_occasion.items()}
    alone = jstl.fit(data, group="own", **forms).parameters
    forms = {rate: "both" if yes else "group" for rate, yes in by_occasion.items()}
    together = jstl.fit(data, **forms).parameters.query("group == 'own'")
    compared = ["survival", "capture", "retention", "superpopulation"]
    alone, together = (rows[rows.name.isin(compared)] for rows in (alone, together))
    np.testing.assert_allclose(together.estimate, alone.estimate, rtol=1e-3)
