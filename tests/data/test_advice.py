"""A message's advice can be pasted into a shell, is accepted, and leads to the right answer."""

import json
import random
import re
import shlex
from collections import Counter
from datetime import date
from pathlib import Path

import pytest
import test_files
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st

from jstl.cli.main import main
from support import animals, saved

HERE = Path(__file__).parent
SHEETS = HERE / "sheets"
TAKES_A_VALUE = {
    option.opts[0]: not getattr(option, "is_flag", False) for option in main.commands["fit"].params
}


def first_advice(message):
    """The first flags in a message, as a shell would split them."""
    _, *rest = re.split(r"(?<=\s)(?=--[a-z])", message.removeprefix("Error: --"), maxsplit=1)
    words, advice = shlex.shlex("".join(rest), posix=True), []
    words.whitespace_split, words.commenters = True, ""
    while (word := words.get_token()) in TAKES_A_VALUE:
        advice += [word, words.get_token()] if TAKES_A_VALUE[word] else [word]
    return [] if "or" in advice else advice  # a list of flags, where no column can be guessed


def followed(command, file, *flags, warnings=()):
    """The last result, after the advice of every refusal and of these `warnings` has been taken."""
    flags, seen = list(flags), set()
    while True:
        arguments = [command, str(file), *flags, "--json"]
        result = CliRunner().invoke(main, arguments, catch_exceptions=False)
        assert "Usage:" not in result.stderr, flags
        assert "has no column" not in result.stderr, flags
        message = result.stderr
        if not result.exit_code:
            message = next(
                (line for line in message.splitlines() if any(w in line for w in warnings)), ""
            )
        advice = first_advice(message)
        if not advice:
            return result
        assert message not in seen, f"the reading did not move on with {flags}"
        seen.add(message)
        flags += advice


def refused_texts():
    """The inputs that other tests expect to be refused."""
    for test in (
        test_files.test_what_is_ambiguous_names_the_flag_that_settles_it,
        test_files.test_what_cannot_be_used_is_refused_with_its_place_and_cause,
        test_files.test_a_doubtful_count_is_asked_about,
    ):
        yield from (case[0] for case in test.pytestmark[0].args[1])


@pytest.mark.parametrize(
    "source",
    [*sorted(HERE.glob("[fs]*/*.*")), *refused_texts()],
    ids=lambda source: str(source)[-30:],
)
def test_the_advice_of_every_refusal_moves_the_reading_on(source):
    result = followed("read", source if isinstance(source, Path) else saved(source))
    assert result.exit_code in (0, 2)


BASE = [0.883, 0.432]
DOUBTS = ("one occasion, though", "holds ids")


@pytest.mark.parametrize(
    ("command", "right"),
    [
        ("s2", [0.982]),
        ("s3", [0.996]),
        ("s3 --occasion-columns may_02:aug_21", [0.996]),
        ("s4", BASE),
        ("s5", BASE),
        ("r1 --unknown-ids blank --survival ~sex", [0.878, 0.895]),
        ("r1 --survival ~sex", [0.878, 0.895]),
        ("r2 --survival ~sex", [0.878, 0.895]),
        ("r2 --survival group --group-column sex", [0.878, 0.895]),
        ("m1", [0.886]),
        *((name, BASE) for name in ("r3", "r4", "m2", "m3", "m4", "m7", "m8", "m9")),
    ],
)
def test_each_sheet_gives_its_right_fit(command, right):
    name, *flags = command.split()
    (file,) = SHEETS.glob(f"{name}_*")
    found = json.loads(
        followed("fit", file, *flags, "--cjs", "--confidence=wald", warnings=DOUBTS).stdout
    )
    assert found["observed"] == 40
    assert [round(row["estimate"], 3) for row in found["parameters"][: len(right)]] == right


@pytest.mark.parametrize(
    ("command", "exits", "words"),
    [
        ("s1 --per year", 2, "17 of the 22 ids .* 66 animals and not 24.*--where date=2011"),
        ("s1 --conflicts first", 0, "Warning: Column 'sex' changes for 17"),
        ("r2", 0, "K01 has 'M' in lines 2, 43 and 'F' in line 13"),
        ("r3", 2, r"line 76.*--bad-rows drop .*\(lines 76, 77\)"),
        ("m3", 2, "line 42.*row of totals"),
        ("m5", 2, "--animal-column ring --date-column when$"),
        ("m6", 2, "line 1.*dots.*counts"),
        ("m8", 2, "line 5.*row of totals"),
        ("m9", 0, "K01 has 'west' .* 'east' in line 76(?!.*--animal-column)"),
    ],
)
def test_the_message_names_the_line_and_the_cause(cli, command, exits, words):
    name, *flags = command.split()
    (file,) = SHEETS.glob(f"{name}_*")
    assert re.search(words, cli("read", file, *flags, exits=exits).stderr)


HABITS = ("totals", "no date", "no id", "replaced", "slip", "species", "shuffled", "case")
TIMES = {
    "year": lambda j: [2011 + j],
    "when": lambda j: [date(2011 + j, 6, 14).strftime("%d/%m/%Y")],
    "caught on": lambda j: [date(2011 + j, 6, 1).strftime("%d %b %Y")],
    "year,month,day": lambda j: [2011 + j // 2, 4 + 6 * (j % 2), 10],
    "session": lambda j: [f"{('Spring', 'Fall')[j % 2]} {2011 + j // 2}"],
    "year,season": lambda j: [2011 + j // 2, ("spring", "autumn")[j % 2]],
    "trip": lambda j: [f"T{j + 8}"],
}


def sheet_of(rng, time, habits):
    """Rows of cells under a header, and the animals that they are of."""
    truth, rows = Counter(), []
    for i in range(40):
        seen = [rng.random() < 0.5 or j == i % 5 for j in range(5)]
        sex, tag, old = "FM"[i % 2], f"K{rng.randrange(10**6)}", ""
        truth["".join("01"[caught] for caught in seen), False, sex] += 1
        for n, j in enumerate(j for j in range(5) if seen[j]):
            if "replaced" in habits and n and i % 4 == 0:
                tag, old = f"R{rng.randrange(10**6)}", tag
            slips = "slip" in habits and n == 2 and sum(seen) > 3 and i < 15
            written = tag.lower() if "case" in habits and n else tag
            rows.append([written, *TIMES[time](j), "MF"[i % 2] if slips else sex, "toad", old])
    when, blank = TIMES[time](1), [""] * len(TIMES[time](1))
    rows += [[f"N{i}", *when, "F", "newt", ""] for i in range(9)] * ("species" in habits)
    rows += [["X1", *blank, "F", "toad", ""]] * ("no date" in habits)
    rows += [[name, *when, "M", "toad", ""] for name in ("", "-1", "unmarked")] * (
        "no id" in habits
    )
    if "shuffled" in habits:
        rng.shuffle(rows)
    rows += [["Total", len(rows), *blank[1:], "", "", ""]] * ("totals" in habits)
    return [["ring", *time.split(","), "sex", "species", "old ring"], *rows], truth


@settings(max_examples=150)
@given(
    st.integers(0, 10**6),
    st.sampled_from(sorted(TIMES)),
    st.sets(st.sampled_from(HABITS)),
    st.sampled_from(",;\t"),
)
def test_a_population_in_any_mixture_of_forms_gives_the_same_histories(
    seed, time, habits, separator
):
    rows, truth = sheet_of(random.Random(seed), time, habits)
    file = saved("\n".join(separator.join(map(str, row)) for row in rows))
    flags = [
        "--group-column=sex",
        "--out=clean.csv",
        *["--where=species=toad"] * ("species" in habits),
    ]
    result = followed("read", file, *flags, warnings=DOUBTS)
    assert result.exit_code == 0, result.stderr
    assert animals("clean.csv") == truth


@pytest.mark.parametrize("code", ["985.121000000{:03}", "985121000000{:03}", "3D9.1BF0000{:03}"])
def test_the_advice_finds_a_column_of_transponder_codes(tmp_path, code):
    rows = [f"2021-05-1{j},{code.format(i)},{i}.5" for i in range(40) for j in range(1 + i % 3)]
    file = tmp_path / "frogs.csv"
    file.write_text("\n".join(["night,pit,mass", *rows]))
    assert json.loads(followed("read", file).stdout)["animals"] == 40
