"""At extreme inputs, design, simulate and fit give an answer unless there is a reason not to."""

import json
import re

import pytest
from hypothesis import assume, example, given, settings
from hypothesis import strategies as st

import jstl
from jstl.views.design import design_printout

pytestmark = pytest.mark.slow

RATE = st.sampled_from([0, 1e-9, 0.01, 0.5, 0.95, 1 - 1e-9, 1])
FORM = st.sampled_from([None, None, "occasion", "group", "both", 1e-9, 0.5, 1])


@st.composite
def plans(draw, sizes):
    k = draw(st.integers(2, 6))
    weights = st.lists(st.sampled_from([0, 0, 1e-9, 1, 5]), min_size=k, max_size=k)
    rates = {name: draw(RATE) for name in ("survival", "capture", "retention", "double_tagged")}
    size, entry = draw(st.sampled_from(sizes)), draw(st.none() | weights)
    return {"superpopulation": size, "occasions": k, "entry": entry, **rates}


def has_no_entrants(plan):
    return plan["entry"] is not None and not any(plan["entry"])


@settings(max_examples=120)
@given(plans([1, 1000, 10**10]), st.sampled_from([0, 1]))
@example(
    {"superpopulation": 1000, "occasions": 5, "survival": 0.9, "capture": 1, "retention": 0.5}
    | {"double_tagged": 0.95, "entry": [1, 0, 0, 1, 5]},
    0,
)
def test_design(plan, check):
    if plan["capture"] == 0 or has_no_entrants(plan):
        with pytest.raises(
            jstl.InputError, match=r"no animal would be caught|at least one must be"
        ):
            jstl.design(**plan, check=check)
        return
    forecast = jstl.design(**plan, check=check)
    json.dumps(forecast, allow_nan=False)
    assert forecast["relative_bias"] > -1e-9
    assert "Relative bias" in design_printout(forecast)


@settings(max_examples=250)
@given(plans([1, 8, 500]), st.tuples(FORM, FORM, FORM), st.sampled_from(["R", "R'", "permanent"]))
def test_simulate_and_fit(plan, forms, kind):
    assume(not has_no_entrants(plan))
    data = jstl.simulate(**plan, data=kind)
    data["group"] = data.index % 2
    model = dict(zip(("survival", "capture", "retention"), forms, strict=True))
    try:
        result = jstl.fit(data, correct=True, **model)
    except jstl.InputError as error:
        reasons = {
            "no data": len(data) == 0,
            "rates by group need": len(data) == 1 and {"group", "both"} & set(forms),
            "single marks cannot": model["retention"] is not None
            and (plan["double_tagged"] < 0.99 or kind == "permanent"),
            "cannot be fixed at 1|cannot all be fixed": 1 in forms,
        }
        assert any(holds and re.search(words, str(error)) for words, holds in reasons.items()), (
            error
        )
        return
    json.dumps(result.to_dict(), allow_nan=False)
    assert result.status != "failed"
    assert result.status in repr(result)


def test_with_certain_capture_the_planner_still_gives_the_precision():
    plan = {"superpopulation": 100_000, "occasions": 5, "survival": 0.9, "retention": 0.5}
    plan |= {"double_tagged": 0.95, "entry": [1, 0, 0, 1, 5]}
    forecast = jstl.design(**plan, capture=1)["sd"]["corrected"]["superpopulation"]
    near = jstl.design(**plan, capture=1 - 1e-6)["sd"]["corrected"]["superpopulation"]
    assert forecast == pytest.approx(near, rel=0.01)
