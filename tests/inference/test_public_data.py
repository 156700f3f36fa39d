"""Other people's files, as they are, against other programs' answers."""

import json
from pathlib import Path

import pytest

import jstl


def by_name(rows):
    return {row["name"]: row for row in rows if "occasion" not in row and "group" not in row}


DIPPER = (0.560243, 0.902584, 1, 310.31), (0.025133, 0.028589, None, 6.62), -897.6718
NO_SE = [None] * 4


@pytest.mark.parametrize(
    ("command", "estimates", "errors", "loglik"),
    [
        ("dipper.inp", *DIPPER),
        ("dipper.csv", *DIPPER),
        (
            "capsid.inp",
            (0.783663, 0.257606, 1, 2036.44),
            (0.009798, 0.010927, None, 58.8),
            -5324.0156,
        ),
        ("chase.inp --group 1", (0.679737, 0.314128, 1, 334.94), NO_SE, -598.7140),
        (
            "walleye.dat --tags 2 --impossible drop",
            (0.246311, 0.369567, 0.966853, 413365),
            NO_SE,
            -306711.189,
        ),
    ],
)
def test_the_right_answers(cli, public_data, command, estimates, errors, loglik):
    file, *flags = command.split()
    found = json.loads(cli("fit", public_data / file, *flags, "--json").stdout)
    assert found["loglik"] == pytest.approx(loglik, abs=1e-3)
    rows = list(by_name(found["parameters"]).values())
    assert [row["estimate"] for row in rows[:3]] == pytest.approx(estimates[:3], abs=1e-4)
    assert rows[3]["estimate"] == pytest.approx(estimates[3], rel=5e-4)
    for row, se in zip(rows, errors, strict=True):
        assert se is None or row["se"] == pytest.approx(se, rel=0.02)


def test_the_dipper_models_by_occasion_agree_with_opencr(public_data):
    time = "occasion"
    models = [{}, {"survival": time}, {"capture": time}, {"survival": time, "capture": time}]
    constant, *others = (jstl.fit(public_data / "dipper.inp", **model) for model in models)
    gains = [2 * (other.loglik - constant.loglik) for other in others]
    assert gains == pytest.approx([7.1075, 2.3575, 9.8874], abs=2e-3)
    assert [other.estimable for other in others] == [14, 14, 18]
    expected = [0.62583, 0.45419, 0.47838, 0.62440, 0.60795, 0.58330, 0.90207]
    assert others[0].parameters.estimate[:7].tolist() == pytest.approx(expected, abs=1e-4)
    assert others[0].parameters.estimate[8] == pytest.approx(310.64, rel=5e-4)
    assert "survival[6], capture[1], capture[7]" in others[2].warnings[0]
    assert jstl.compare(public_data / "dipper.csv", models)[0].model == constant.model


def test_groups_and_losses_are_read(public_data):
    assert jstl.fit(public_data / "dipper.inp").read["groups"] == {"1": 141, "2": 153}
    assert jstl.fit(public_data / "dipper.csv").read["groups"] == {"Female": 153, "Male": 141}
    assert jstl.fit(public_data / "chase.inp").read["losses"] == 72
    rows = [
        line.rstrip(";\n").split()
        for line in (public_data / "two_groups.txt").read_text().splitlines()
    ]
    sizes = {f"{g}": sum(int(row[1]) for row in rows if row[1 + g] == "1") for g in (1, 2)}
    assert jstl.fit(public_data / "two_groups.txt", tags=2).read["groups"] == sizes


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("walleye.dat", "--tags 2"),
        ("walleye.dat --tags 2", "line 157: 11 00 10 11 11 00"),
        ("blckduck.inp", "live-dead"),
    ],
)
def test_refusals(cli, public_data, command, message):
    file, *flags = command.split()
    assert message in cli("fit", public_data / file, *flags, exits=2).stderr


def test_the_elephant_seals(cli, public_data):
    flags = "--sightings Survival --tag-counts Tagloss --where Brand=B --occasions 7-14 --correct"
    file = public_data / "elephant_seals.txt"
    found = json.loads(cli("case-study", file, *flags.split(), "--json", "--plot=a.png").stdout)
    expected = {
        "R": (8009, 0.76102, 0.68755, 0.80008, 9019.5),
        "R'": (6342, 0.74080, 0.73887, 0.80530, 6963.3),
    }
    for name, (histories, *rates, size) in expected.items():
        estimates = [row["estimate"] for row in by_name(found[name]["parameters"]).values()]
        assert found[name]["observed"] == histories
        assert estimates[:3] == pytest.approx(rates, abs=1e-5)
        assert estimates[3] == pytest.approx(size, abs=0.1)
    assert by_name(found["R"]["corrected"])["superpopulation"]["estimate"] == pytest.approx(
        7590, abs=5
    )
    assert Path("a.png").stat().st_size
