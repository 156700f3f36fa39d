"""Other programs' fits: openCR 2.2.7 and marked 1.2.8, on the data that come with them."""

import numpy as np
import pytest

import jstl
from seals import seals_foreseen

FLOOD = {"flood": [0, 1, 1, 0, 0, 0, 0]}
FILES = {
    "d": ("opencr_dipper", {"occasion_covariates": FLOOD}),
    "v": ("opencr_microtus", {"intervals": np.array([35, 28, 35, 28, 34]) / 30, "tags": 1}),
    "T": ("marked_tagloss", {}),
    "U": ("marked_tagloss_noperm", {}),
    "O": ("marked_tagloss_onetag", {}),
    "E": ("elephant_seals_branded", {"permanent_column": "all"}),
    "F": ("elephant_seals_tags_only", {}),
    "A": ("fur_seals_retagged", {"permanent_column": "all"}),
    "D": ("marked_dipper_weight", {"occasion_covariates": FLOOD}),
    "L": ("marked_sealions_cjs", {}),
}
PUP, LATER = "I(Age == 0)", "I(Age > 0)"

# Survival, capture, and for each of CJS and Jolly-Seber the log-likelihood, then N.
OPENCR = {
    "d0": ("1", "1", -333.4188, -897.6718, 310.31),
    "d1": ("flood", "1", -330.0514, -894.3044, 311.06),
    "d2": ("sex", "1", -333.3381, -897.5901, 310.30),
    "d3": ("Time", "1", -332.2486, -896.5015, 311.12),
    "d4": ("time", "1", -329.8650, -894.1180, 310.64),
    "d5": ("sex + time", "1", -329.8246, -894.0769, 310.62),
    "d6": ("flood + sex", "sex", -329.7447, -894.0087, 311.28),
    "d7": ("1", "caught_before", -331.5386, -895.7915, 430.84),
    "d9": (LATER, "1", -333.3402, None, None),
    "d10": ("1", "mixture", -331.6513, -896.2211, 325.84),
    "v0": ("1", "1", -392.5095, -905.8320, 319.16),
    "v1": ("sex", "sex", -389.6590, -902.6000, 320.45),
    "v2": ("sex + time", "1", -368.6777, -882.0462, 319.67),
    "v3": ("Time", "1", -392.4878, -905.8103, 319.12),
    "v4": ("1", "caught_before", -391.8106, -905.1331, 340.20),
    "v6": ("1", "mixture", -389.4105, -895.6921, 569.04),
}
# Survival, capture, retention, dependence, and the log-likelihood.
MARKED = {
    "T0": ("1", "1", "1", 0, -1956.0316),
    "T1": ("1", "1", "tag", 0, -1950.7708),
    "U0": ("1", "1", "1", 0, -1140.0844),
    "U1": ("1", "1", "tag", 0, -1124.4628),
    "U3": ("1", "1", "tag_age", 0, -1140.0333),
    "O0": ("1", "1", "1", 0, -1545.0312),
    "O1": ("1", "1", "Age", 0, -1543.1867),
    "E0": ("1", "1", "1", 0, -22108.9242),
    "E2": ("1", "1", "Age", 0, -22066.6569),
    "E3": ("1", "1", "1", "constant", -21945.5353),
    "E5": ("1", "1", "alone", "constant", -21828.6487),
    "F0": ("1", "1", "1", 0, -15159.2589),
    "A0": ("1", "1", "tag", 0, -11670.3542),
    "D3": ("Age", "1", None, None, -333.4098),
    "D4": ("weight", "1", None, None, -332.5749),
    "D5": (f"{LATER} + weight + flood", "sex", None, None, -328.8931),
    "D7": ("time", "time", None, None, -328.4751),
    "L0": ("1", "1", None, None, -2081.4626),
    "L1": (PUP, "1", None, None, -2025.2479),
    "L2": (f"{PUP} + sex + weight", "1", None, None, -2019.2344),
    "L3": (f"{PUP} + sex + {PUP}:weight + Age", "sex", None, None, -2014.9158),
}
# Each coefficient and its SE, in our order. marked's are for a tag's loss, so have the other sign.
COEFFICIENTS = {
    "d1": [(0.4351, 0.1298), (-0.5600, 0.2164), (2.1949, 0.3246)],
    "d3": [(-0.0607, 0.2225), (0.1028, 0.0677), (2.1902, 0.3249)],
    "d7": [(0.2966, 0.1408), (0.0762, 1.1944), (1.9948, 0.8991)],
    "v1": [(1.3488, 0.1520), (-0.3588, 0.2018), (2.7494, 0.3633), (-0.6174, 0.4670)],
    "v6": [(1.2621, 0.1332), (-1.6450, 1.0486), (4.3497, 1.0259), (2.2664, 0.6450)],
    "T0": [(2.2507, 0.2355), (-0.5593, 0.0796), (-0.0027, 0.0580)],
    "U3": [(-0.1577, 0.1048), (-0.0250, 0.1514), (1.4282, 0.1276), (0.0544, 0.1729)],
    "O1": [(2.3696, 0.2393), (-0.4703, 0.0808), (0.1755, 0.1015), (-0.2063, 0.1080)],
    "E2": [(1.4781, 0.0234), (0.5927, 0.0225), (0.8799, 0.0234), (0.1367, 0.0153)],
    "D4": [(0.5097, 0.2311), (-0.0512, 0.0394), (2.2281, 0.3249)],
    "L2": [
        (1.7870, 0.0841),
        (-1.4952, 0.1317),
        (0.0520, 0.1137),
        (0.0684, 0.0202),
        (0.4680, 0.0534),
    ],
}
# openCR takes N as Poisson, so N is taken off its variance.
SE_OF_N = {"d0": 18.82, "d1": 18.92, "d7": 160.75, "d10": 46.74, "v4": 33.71, "v6": 186.36}


def fit(folder, name, *formulas, dependence=None, **more):
    file, options = FILES[name[0]]
    rates = dict(
        zip(("survival", "capture", "retention"), (f and f"~ {f}" for f in formulas), strict=False)
    )
    return jstl.fit(folder / f"peers/{file}.csv", **rates, dependence=dependence, **options, **more)


def assert_coefficients(result, name):
    if name in COEFFICIENTS:
        estimates, errors = np.transpose(COEFFICIENTS[name])
        np.testing.assert_allclose(result.coefficients.estimate, estimates, atol=0.002)
        np.testing.assert_allclose(result.coefficients.se, errors, rtol=0.02)


@pytest.mark.parametrize("name", OPENCR)
def test_opencr(public_data, name):
    survival, capture, conditional, whole, size = OPENCR[name]
    result = fit(public_data, name, survival, capture, cjs=True)
    assert (result.status, result.loglik) == ("ok", pytest.approx(conditional, abs=0.001))
    assert_coefficients(result, name)
    if whole:
        result = fit(public_data, name, survival, capture, entry="shared")
        (row,) = result.parameters.query("name == 'superpopulation'").itertuples()
        assert result.loglik == pytest.approx(whole, abs=0.001)
        assert row.estimate == pytest.approx(size, rel=0.0005)
        if name in SE_OF_N:
            assert row.se == pytest.approx((SE_OF_N[name] ** 2 - size) ** 0.5, rel=0.02)


@pytest.mark.parametrize(
    ("capture", "entry", "loglik", "parameters", "size"),
    [
        ("1", "1", -899.0974, 3, 310.47),
        ("1", "Time", -898.1142, 4, 310.41),
        ("time", "1", -897.0703, 9, 330.88),
    ],
)
def test_opencrs_models_of_entry(public_data, capture, entry, loglik, parameters, size):
    result = fit(public_data, "d", "1", capture, entry=f"~ {entry}", confidence="wald")
    assert (result.status, result.estimable) == ("ok", parameters + 1)  # openCR does not count N
    assert result.loglik == pytest.approx(loglik, abs=0.001)
    assert result.superpopulation.estimate == pytest.approx(size, abs=0.01)
    last = result.terms[-1]
    if capture == "time":
        assert result.rows[1].estimate == pytest.approx(0.3555, abs=1e-4)
    elif entry == "Time":
        assert (last.estimate, last.se) == pytest.approx((-0.0510, 0.0364), abs=1e-4)
    else:
        assert (last.estimate, last.se) == pytest.approx((0.6659, 0.2234), abs=1e-4)
        growth = result.derived.query("name == 'growth'").estimate
        np.testing.assert_allclose(
            growth, [2.5061, 1.3364, 1.1409, 1.0691, 1.0362, 1.0196], atol=1e-4
        )


@pytest.mark.parametrize("name", MARKED)
def test_marked(public_data, name):
    *formulas, dependence, loglik = MARKED[name]
    result = fit(public_data, name, *formulas, dependence=dependence, cjs=True)
    assert result.loglik == pytest.approx(loglik, abs=0.001)
    assert_coefficients(result, name)
    unknown = result.parameters.query("note == 'unidentified'")
    confounded = [("survival", 6), ("capture", 7)] if name == "D7" else []
    assert list(zip(unknown.name, unknown.occasion, strict=True)) == confounded


@pytest.mark.parametrize(
    ("name", "retention", "loglik"),
    [
        ("T2", "alone", -1838.7758),
        ("T3", "tag * alone", -1821.8491),
        ("E1", "alone", -22108.0647),
        ("A1", "tag * alone", -11504.6714),
    ],
)
def test_markeds_own_dependence_is_a_special_case(public_data, name, retention, loglik):
    result = fit(public_data, name, "1", "1", retention, dependence="constant", cjs=True)
    assert result.loglik > loglik - 0.001


def test_the_seals_dependence(public_data):
    rows = fit(public_data, "E", dependence="constant", cjs=True).parameters
    np.testing.assert_allclose(rows.estimate, [0.8143, 0.6440, 0.7405, 1.2253], atol=1e-4)
    assert rows.se[3] == pytest.approx(0.0669, rel=0.02)


@pytest.mark.parametrize(("name", "retention"), [("U2", "tag"), ("F1", "1"), ("F1", "alone")])
def test_dependence_is_unidentified_without_permanent_marks(public_data, name, retention):
    result = fit(public_data, name, "1", "1", retention, dependence="constant", cjs=True)
    assert result.status == "unidentified"
    assert result.parameters.query("name == 'dependence'").estimate.isna().all()


@pytest.mark.slow
def test_a_tenth_of_the_seals_brands_foresee_the_animals_that_were_caught_bare(public_data):
    shares = seals_foreseen(public_data)
    assert 0.85 < np.mean(shares) < 1.10
