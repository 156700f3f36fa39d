"""Studies of any truth under any analysis."""

import json
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import general_reference as plain
import jstl
from general_support import EVERYTHING, TABLES, assert_same_histories, own_module
from jstl.model.factors import checked_scenario
from jstl.model.streams import simulate_replicate
from support import GRID, assert_same_cube, run, study, z_limit

pytestmark = pytest.mark.slow

OWN_STUDY = (
    "[[grid]]\n"
    + "".join(f"{k} = {v}\n" for k, v in GRID.items())
    + '[[analysis]]\nname = "mine"\nfunction = "mine:estimate"'
)


def plain_rate(name, given):
    """A config's rate, as the animal-by-animal reference takes it."""

    def rate(time, age, hidden, tag_age=None, never_caught=False, **_):
        if not isinstance(given, dict):
            return given
        if never_caught and "untagged" in given:
            return given["untagged"]
        if "by_age" in given:
            place = {"survival": age, "capture": age - 1, "retention": tag_age}[name]
            return given["by_age"][min(place, len(given["by_age"]) - 1)]
        return given["by_occasion"][time] if "by_occasion" in given else given["classes"][hidden]

    return rate


TRUTHS = {
    "by occasion": {
        rate: TABLES[rate, "by_occasion"] for rate in ("survival", "capture", "retention")
    },
    "by age": {rate: TABLES[rate, "by_age"] for rate in ("survival", "capture", "retention")},
    "by class": {rate: TABLES[rate, "classes"] for rate in ("survival", "capture", "retention")},
    "untagged": {
        "survival": TABLES["survival", "by_age"] | {"untagged": 0.9},
        "capture": TABLES["capture", "by_occasion"] | {"untagged": 0.45},
    },
    "marks": {"retention": TABLES["retention", "by_age"], "permanent": 0.3, "retagging": 0.5},
}


@pytest.mark.parametrize("name", TRUTHS)
def test_each_kind_of_truth_against_the_animal_by_animal_reference(name):
    given = GRID | {"superpopulation": 60_000, "occasions": 4, "double_tagged": 0.7}
    given |= {"dependence": 1.0, "permanent": 0, "retagging": 0} | TRUTHS[name]
    rates = {r: plain_rate(r, given[r]) for r in ("survival", "capture", "retention", "dependence")}
    shares = given["survival"]["shares"] if name == "by class" else (1,)
    marks = given["permanent"], given["retagging"]
    theirs = plain.simulate(1, 60_000, [1] * 4, rates, 0.7, *marks, shares)
    scenario = checked_scenario(**given)
    assert scenario.counts_suffice == (name == "by occasion")
    assert_same_histories(simulate_replicate(0, scenario, 3), theirs)


@pytest.mark.parametrize("way", ["by_occasion", "by_age", "classes"])
@pytest.mark.parametrize("untagged", [{}, {"untagged": 0.95}])
def test_true_abundance_is_the_mean_catch_when_the_last_occasion_catches_all(way, untagged):
    capture = {"by_occasion": [0.3, 0.6, 0.4, 1]}
    scenario = checked_scenario(
        **GRID
        | {
            "superpopulation": 10**7,
            "occasions": 4,
            "survival": TABLES["survival", way] | untagged,
            "capture": capture,
        }
    )
    drawn = simulate_replicate(0, scenario, 0)
    caught, expected = drawn.animals @ drawn.caught[:, -1], scenario.abundance[-1]
    assert abs(caught - expected) < z_limit(6) * np.sqrt(expected)


@pytest.mark.parametrize(
    ("truth", "analysis", "replicates"),
    [
        (
            {
                "survival": TABLES["survival", "by_occasion"],
                "retention": TABLES["retention", "by_occasion"],
                "dependence": 1,
            },
            {
                "survival": "occasion",
                "retention": "occasion",
                "dependence": 1,
                "correct": True,
                "confidence": "profile",
            },
            400,
        ),
        (
            {"retention": TABLES["retention", "by_age"], "dependence": 1, "permanent": 0.2},
            {"retention": "~ C(tag_age > 0)", "dependence": "constant", "correct": True},
            40,
        ),
        (
            {"survival": TABLES["survival", "by_age"]},
            {"survival": "~ I(Age > 0)", "data": "R'"},
            40,
        ),
        (
            {"capture": TABLES["capture", "classes"], "occasions": 6},
            {"capture": "~ mixture", "data": "R'"},
            4,
        ),
        (
            {"survival": {"by_age": [0.6, 0.9], "untagged": 0.9}},
            {"survival": "~ just_tagged", "data": "R'"},
            40,
        ),
        (
            {"entry": [4, 1, 1, 1]},
            {"entry": "~ 1", "capture": "occasion", "correct": True},
            100,
        ),
        (
            {"dependence": 1.5},
            {"data": "scars", "scar_probability": 0.6, "dependence": "constant", "correct": True},
            100,
        ),
    ],
)
def test_an_analysis_that_matches_its_truth_is_unbiased_with_honest_errors(
    truth, analysis, replicates
):
    config = study(replicates, **{"superpopulation": 10**6, "occasions": 4} | truth)
    cube = run(config | {"analysis": [{"name": "true", **analysis}]}).sel(analysis="true")
    z = ((cube.estimate - cube.truth) / cube.se).isel(scenario=0).values
    assert (abs(z.mean(axis=0)) < z_limit(56) / np.sqrt(replicates)).all()
    assert (abs((z**2).mean(axis=0) - 1) < z_limit(56) * np.sqrt(2 / replicates)).all()


@pytest.fixture(scope="module")
def everything(tmp_path_factory):
    config = own_module(tmp_path_factory.mktemp("general"))
    run(config, config.with_suffix(".zarr"))
    return config.with_suffix(".zarr")


def test_workers_give_the_same_cube_and_the_usual_analyses_ignore_the_others(everything):
    assert_same_cube(everything, run(everything.with_suffix(".toml"), workers=2))
    Path("usual.toml").write_text(EVERYTHING.partition("[[analysis]]")[0])
    usual = run("usual.toml", "usual.zarr")
    assert_same_cube(usual, jstl.open_cube(everything)[list(usual)].isel(analysis=slice(3)))


def test_the_coordinates_hold_means_and_names(everything):
    cube = jstl.select(everything, survival_name="bad years").isel(scenario=0)
    assert float(cube.survival) == float(cube.truth[0]) == pytest.approx((0.9 + 0.5 + 0.8) / 3)
    assert str(cube.capture_name.values) == "constant"
    classes = jstl.select(everything, capture_name="shy and bold")
    assert float(classes.capture[0]) == pytest.approx(0.25 * 0.3 + 0.75 * 0.7)
    assert "retention ~ tag_age" in str(cube.assumes.sel(analysis="wear").values)


@pytest.mark.parametrize("scenario", range(4))
def test_a_replay_gives_the_cube_s_estimates(cli, everything, scenario):
    cube = jstl.open_cube(everything).isel(scenario=scenario, replicate=2).load()
    for name, data, flags in [
        ("corrected", "R", ["--correct"]),
        ("R'", "R'", []),
        ("wear", "scars", ["--retention=~ tag_age"]),
        ("years", "R", ["--survival=occasion", "--correct", "--confidence=profile"]),
    ]:
        said = cli(
            "replay",
            everything,
            f"--scenario={scenario}",
            "--replicate=2",
            "--data",
            data,
            "--out=one.csv",
        )
        assert ("Only counts were drawn" in said.stdout) == (scenario < 2)
        flags = flags if "--confidence=profile" in flags else [*flags, "--confidence=wald"]
        fit = json.loads(cli("fit", "one.csv", "--json", *flags).stdout)
        (size,) = (
            r for r in fit.get("corrected", fit["parameters"]) if r["name"] == "superpopulation"
        )
        own = cube.sel(analysis=name, parameter="superpopulation")
        assert fit["loglik"] == pytest.approx(float(own.loglik), abs=1e-5)
        for number in ("estimate", "lower", "upper"):
            assert size[number] == pytest.approx(float(own[number]), rel=2e-4)
    assert (
        "between 0 and 3"
        in cli("replay", everything, "--scenario=4", "--replicate=0", "--out=x.csv", exits=2).stderr
    )


def test_a_function_that_raises_fails_its_replicate_alone(cli, everything):
    cube = jstl.open_cube(everything).sel(analysis="mine").load()
    odd = cube.observed % 2 == 1
    assert odd.any() and not odd.all()
    assert ((cube.status == 3) == odd).all()
    size = cube.estimate.sel(parameter="superpopulation")
    assert (size.where(~odd, 0) == 2 * cube.observed.where(~odd, 0)).all()
    assert f"{int(odd.sum())} x ValueError: an odd number" in cli("status", everything).stdout
    assert "Some fits failed" in cli("summary", everything).stdout


def test_reading_imports_nothing_and_resuming_warns_of_a_changed_source(cli):
    config = own_module(Path(), OWN_STUDY)
    assert "has changed" not in cli("run", config, "--workers=0", "--replicates=3").stderr
    Path("mine.py").write_text(Path("mine.py").read_text() + "\nopen('imported', 'w').close()")
    for command in (
        ["status", "--verify"],
        ["summary"],
        ["replay", "--scenario=0", "--replicate=0", "--out=a.csv"],
    ):
        cli(*command, "all.zarr")
    assert not Path("imported").exists()
    assert "mine.py, or a module" in cli("run", config, "--workers=0", "--replicates=4").stderr


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("return 5", "must return a dict"),
        ("return {'N': 5}", "returned 'N'"),
        ("return {'survival': (1, 2)}", "(estimate, se, lower, upper)"),
        ("return {'superpopulation': (5, 1, 7, 3)}", "ends reversed"),
        ("return {'abundance': [1]}", "5 estimates"),
        ("return {'abundance': [1, 2, 3, 4, 1e999]}", "none infinite"),
        ("return {'capture': '0.5'}", "as numbers"),
        ("return {'capture': True}", "as numbers"),
        ("raise SystemExit(3)", "SystemExit: 3"),
        ("h.animals[:] = 0; h.sightings[:] = 0; return {'abundance': [1, 2, 3, 4, 5]}", ""),
    ],
)
def test_what_a_function_returns_is_checked_and_it_cannot_spoil_the_data(body, message):
    Path("own.py").write_text(f"def f(h):\n    {body}")
    listed = [{"name": "own", "function": "own:f"}, {"name": "after", "survival": "~ I(0 * Age)"}]
    cube = run(study(1) | {"analysis": listed}).isel(scenario=0, replicate=0).load()
    assert message in xr.open_zarr("cube.zarr", group="failures").message.values[0, 0, 3]
    assert int(cube.status[3]) == (3 if message else 0)
    assert float(cube.loglik[4]) == pytest.approx(float(cube.loglik[0]))


def test_a_bootstrap_a_fixed_rate_and_a_study_that_catches_nothing():
    listed = [
        {
            "name": "boot",
            "confidence": "bootstrap",
            "bootstrap": 399,
            "capture": 0.5,
            "correct": True,
        },
        {"name": "wald", "capture": 0.5, "correct": True},
        {"name": "no loss", "retention": 1},
        {"name": "cjs", "cjs": True, "capture": "occasion"},
    ]
    cube = run(
        study(2, superpopulation=20_000, survival=0.7, capture=[0.5, 0]) | {"analysis": listed}
    ).load()
    boot, wald = (cube.sel(analysis=name, scenario=0) for name in ("boot", "wald"))
    assert (boot.estimate[:, 1] == 0.5).all()
    np.testing.assert_allclose(boot.estimate, wald.estimate)
    gap = abs(boot.upper - wald.upper) / wald.se
    assert 0 < gap.max() < 0.1 + z_limit(6) * 2.67 / np.sqrt(399)
    assert (cube.status.sel(analysis="no loss", scenario=0) == 3).all()
    assert cube.estimate.sel(analysis="cjs", scenario=0).notnull().values[0].tolist() == [
        1,
        0,
        1,
        0,
    ]
    assert cube.estimate.sel(scenario=1, parameter="superpopulation").isnull().all()


@pytest.mark.parametrize(
    ("grid", "analysis", "words"),
    [
        ({"survival": {"by_occasion": [0.5] * 5}}, {}, "5 occasions need 4"),
        ({"survival": {"by_ages": [0.5]}}, {}, "by_age"),
        ({"survival": {"by_age": [50]}}, {}, "50 in by_age"),
        ({"capture": {"classes": [0.1, 0.5]}}, {}, "classes and shares go together"),
        ({"capture": {"classes": [0.1, 0.5], "shares": [0.5, 0.6]}}, {}, "sum to 1"),
        (
            {
                "capture": TABLES["capture", "classes"],
                "survival": {"classes": [1, 0.5], "shares": [0.5, 0.5]},
            },
            {},
            "same shares",
        ),
        (
            {"survival": [{"name": "a", "by_age": [0.5]}, {"name": "a", "by_age": [0.6]}]},
            {},
            "rename one",
        ),
        ({"permanent": 15}, {}, "permanent = 15 in grid 1"),
        ({}, {"name": "R"}, "is taken"),
        ({}, {"name": "a", "data": "all"}, "data = 'all' in analysis 'a'"),
        ({}, {"name": "a", "survival": "~ sex"}, "no variable sex"),
        ({}, {"name": "a", "survival": "group"}, "no scenario has groups"),
        ({}, {"name": "a", "survival": "~ log(Age)"}, "analysis 'a', at 5 occasions"),
        ({}, {"name": "a", "data": "R'", "correct": True}, "nothing to correct"),
        ({}, {"name": "a", "function": "absent:f"}, "absent.py"),
        ({}, {"name": "a", "function": "broken:f"}, "broken.py, line 2: ZeroDivisionError"),
        ({}, {"name": "a", "function": "sound:estimat"}, "estimate"),
        ({}, {"name": "a", "function": "sound:estimate", "correct": True}, "fits the data itself"),
    ],
)
def test_a_mistake_is_named_before_any_cube_is_made(grid, analysis, words):
    Path("broken.py").write_text("\n1 / 0")
    Path("sound.py").write_text("def estimate(h): pass")
    with pytest.raises(jstl.InputError, match=words):
        run(study(**grid) | {"analysis": [analysis] * bool(analysis)})
    assert not Path("cube.zarr").exists()


def test_summaries_plots_and_the_report(cli, everything):
    cube = jstl.open_cube(everything)
    rows = jstl.summary(
        cube.where(cube.status == 0), analysis="mine", parameter="superpopulation", measure="mean"
    )
    assert {"permanent", "capture_name"} <= set(rows)
    sizes = cube.estimate.sel(analysis="mine", parameter="superpopulation").mean("replicate")
    np.testing.assert_allclose(rows.value, sizes)
    printed = cli("summary", everything, "--where=survival_name=bad years").stdout
    assert "survival: bad years" in printed
    assert "mine:estimate, on every tag history" in printed
    assert ",'=wearing," in cli("summary", everything, "--csv=-").stdout

    figure = jstl.plots.analyses(cube, "mean", analysis="mine")
    np.testing.assert_allclose(figure.axes[0].lines[0].get_xdata().astype(float), sizes)
    page = jstl.report(cube, "report").read_text()
    assert "<dt>mine</dt><dd>mine:estimate, on every tag history</dd>" in page
    assert "Beside the paper" not in page
    assert "retention: =wearing" in Path("report/tables/survival.csv").read_text()


def test_simulate_and_design_take_the_same_scenarios(cli):
    flags = [
        "--superpopulation=2000",
        "--occasions=4",
        "--survival=0.8",
        "--capture=0.6",
        "--double-tagged=1",
    ]
    flags += ["--retention={ name = 'wearing', by_age = [0.9, 0.5] }"]
    cli("simulate", *flags, "--retagging=0.5", "--permanent=0.2", "--data=scars", "--out=a.csv")
    read = json.loads(cli("read", "a.csv", "--json").stdout)
    assert min(read[key] for key in ("retagged", "permanent", "recycled")) > 0
    plan = json.loads(cli("design", *flags, "--check=20", "--json").stdout)
    factors = {name: value for name, value in plan["scenario"].items() if name != "entry"}
    sizes = run({"grid": factors, "replicates": 20}).estimate[0, :, 0, 3]
    assert plan["relative_bias"] == pytest.approx(float(sizes.mean()) / 2000 - 1)
    assert "no closed form" in cli("design", *flags, "--check=20").stderr


def test_a_module_beside_the_function_is_its_own_study_s_and_is_watched():
    def size(folder, value, out, replicates=1):
        config = own_module(Path(folder), OWN_STUDY)
        Path(folder, "mine.py").write_text(
            "import mine_too\ndef estimate(h): return {'superpopulation': mine_too.SIZE}"
        )
        Path(folder, "mine_too.py").write_text(f"SIZE = {value}")
        return float(run(config, out, replicates=replicates).estimate[0, -1, -1, -1])

    Path("a").mkdir(), Path("b").mkdir()
    assert [size("a", 1, "a.zarr"), size("b", 2, "b.zarr"), size("a", 30, "c.zarr")] == [1, 2, 30]
    with pytest.warns(UserWarning, match="mine.py, or a module beside it"):
        assert size("b", 400, "b.zarr", replicates=2) == 400

    Path("b/json.py").touch()
    Path("b/mine.py").write_text("import json")
    with pytest.raises(jstl.InputError, match="`import json` would give"):
        run("b/all.toml", "d.zarr")


def test_a_mean_under_cjs_is_of_the_same_occasions_as_the_truth():
    forms = {"age": "~ I(Age > 1)", "time": "occasion"}
    listed = [{"name": name, "capture": form, "cjs": True} for name, form in forms.items()]
    config = study(1, superpopulation=10**6, retention=1, capture={"by_age": [0.3, 0.8]})
    cube = run(config | {"analysis": listed}).sel(parameter="capture").squeeze().load()
    own = cube.sel(analysis="age")
    assert abs(own.estimate - own.truth) < z_limit(1) * own.se
    assert np.isnan(cube.estimate.sel(analysis="time"))


def test_the_sparsest_replicates_have_a_status_and_every_failure_a_reason(cli):
    listed = [
        {"name": "wear", "retention": "~ tag_age"},
        {"name": "trap", "capture": "~ caught_before", "correct": True},
        {"name": "cjs", "survival": "~ Age", "cjs": True},
    ]
    sparse = study(12, superpopulation=[5, 30], occasions=3, survival=0.5, capture=0.1)
    cube = run(sparse | {"analysis": listed}, "sparse.zarr")
    assert (cube.status.sel(analysis="wear") == 2).any()
    assert "Error" not in cli("status", "sparse.zarr").stdout

    run(study(3, retention=0.5) | {"analysis": [{"name": "kept", "retention": 1}]})
    assert "3 x no maximum was found" in cli("status", "cube.zarr").stdout


def test_a_replay_with_large_counts_reads_back_and_a_rate_is_chosen_by_name(cli, everything):
    cube = run(study(3, superpopulation=10**5, occasions=3, double_tagged=1, retention=0.7))
    for r in range(3):
        cli("replay", "cube.zarr", "--scenario=0", f"--replicate={r}", "--out=one.csv")
        assert jstl.fit("one.csv").loglik == pytest.approx(float(cube.loglik[0, r, 0]))
    assert jstl.select(everything, survival="bad years").scenario.values.tolist() == [1]


def test_a_replicate_with_marks_does_not_depend_on_the_rest_of_its_batch():
    analyses = [
        {"name": "wear", "retention": "~ tag_age", "dependence": "constant", "correct": True},
        {"name": "classes", "capture": "~ mixture", "confidence": "wald"},
    ]
    config = study(7, superpopulation=300, permanent=0.2) | {"analysis": analyses}
    run(config, replicates=1)
    run(config, replicates=4)
    assert_same_cube(run(config), run(config, "fresh.zarr"))


def test_the_scars_that_are_seen_do_not_depend_on_the_batch():
    analysis = {"name": "some", "data": "scars", "scar_probability": 0.5, "dependence": "constant"}
    few, many = (run(study(n) | {"analysis": [analysis]}, f"{n}.zarr") for n in (1, 5))
    assert_same_cube(few, many.isel(replicate=slice(1)))


@pytest.mark.parametrize(
    ("analysis", "words"),
    [
        ({"scar_probability": 0.5}, 'needs data = "scars"'),
        ({"entry": "~ sex"}, "in a study, entry has no variable sex"),
        ({"entry": "group"}, "uses group, and no scenario has groups"),
        ({"entry": "~ 1", "cjs": True}, "has no entry probabilities"),
        ({"entry": "~ mixture"}, "survival or capture has mixture too"),
    ],
)
def test_refusals_of_entry_and_scars(analysis, words):
    with pytest.raises(jstl.InputError, match=words):
        run(study(1) | {"analysis": [{"name": "mine"} | analysis]})
