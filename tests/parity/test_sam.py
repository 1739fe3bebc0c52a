"""SAM's files give SAM's answers. The stock in invented_sam/ is simulated, and its answers are SAM 0.12's."""

import re
import shutil

import jax
import numpy as np
import pandas as pd
import pytest
import stocks
from scipy.stats import multivariate_normal, norm
from state_spaces import SAM

import assess
from assess.backend.programs import compiled
from assess.diagnostics import peels
from assess.inference.describe import describe
from assess.inference.laplace.marginal import joint_of
from assess.results.diagnostic_tables import relative_errors, retrospective_table

STOCKS = [
    "bluefin_tuna",
    "gb_haddock",
    "gb_winter_flounder",
    "gom_cod",
    "greenland_cod",
    "icelandic_herring",
    "nea_haddock",
    "ns_saithe",
    "nscod",
    "nsher",
    "nss_herring",
    "snema_yellowtail",
    "wbss_herring",
    "variants/nscod_bevholt",
    "variants/nscod_noplus",
    "variants/nscod_recbreaks",
    "variants/nscod_ricker",
    "variants/nscod_surveyplus_us_ar",
    "variants/nsher_bevholt",
    "variants/saithe_index0",
    "variants/saithe_index5",
]


def assert_sams_answers(fit, folder):
    theirs, ours = pd.read_csv(folder / "series.csv"), fit.timeseries
    assert fit.converged and ours["year"].tolist() == theirs["year"].tolist()
    assert fit.objective == pytest.approx(pd.read_csv(folder / "scalars.csv")["value"][0], abs=2e-6)
    np.testing.assert_allclose(ours[["ssb", "f", "recruitment"]], theirs[["ssb", "fbar", "recruitment"]], rtol=2e-6)
    np.testing.assert_allclose(ours["ssb_se"] / ours["ssb"], theirs["ssb_log_se"], rtol=1e-5)


def test_the_invented_stock_as_it_is_and_converted(tmp_path):
    fit = assess.fit(SAM / "model.cfg")
    assert_sams_answers(fit, SAM)
    assert_sams_answers(assess.fit(assess.convert(SAM / "model.cfg", tmp_path)), SAM)
    assert fit.summary["parameters"] == 16


@pytest.mark.long
@pytest.mark.parametrize("name", stocks.only_some_in_ci(["nscod", "nss_herring"], ["nscod"]))
@pytest.mark.optimised
def test_a_real_stock_and_its_retrospective(name):
    """benchmarks/sam_stocks.py fits them all."""
    folder = stocks.shared("sam", name)
    fit = assess.fit(folder / "model.cfg")
    assert_sams_answers(fit, folder)
    if (folder / "mohn.csv").exists():
        table = retrospective_table(fit.model.axes.years, peels.retrospective(fit.model, fit.dataset["x"].values, 5))
        rho = relative_errors(table).mean()[["recruitment", "ssb", "f"]]
        np.testing.assert_allclose(rho, pd.read_csv(folder / "mohn.csv")["rho"], atol=2e-6)


@compiled(0)
def _joint(parts, x):
    return joint_of(parts)(*parts.parameters.layout.split(x))


def joint(model, x):
    found = _joint(model.parts, x)
    return found.guided + found.normals * np.log(2 * np.pi) / 2


@pytest.mark.parametrize("name", STOCKS)
def test_each_stock_has_sams_parameters_in_either_layout_and_converts_whole(name, tmp_path):
    folder = stocks.shared("sam", name)
    model, counts = assess.load(folder / "model.cfg"), pd.read_csv(folder / "scalars.csv", index_col="name")["value"]
    random = len(model.parts.parameters.layout.random)
    assert (len(model.free) - random, random) == (counts["n_fixed"], counts["n_random"] - counts["n_missing"])
    for other in (assess.convert(model, tmp_path), *folder.glob("model.published.cfg")):
        again = assess.load(other)
        assert again.names == model.names
        for ours, theirs in zip(*map(jax.tree.leaves, (again.parts, model.parts)), strict=True):
            np.testing.assert_allclose(ours, theirs, rtol=1e-12)


@pytest.mark.parametrize(("name", "words"), [("nea_mackerel", "tag recaptures"), ("us_herring", "fracMixObs")])
def test_tags_and_mixtures_are_refused_by_name(name, words):
    with pytest.raises(assess.InputError, match=words):
        assess.load(stocks.shared("sam", name, "model.cfg"))


def changed(folder, **entries):
    """The invented stock with these entries in its configuration."""
    shutil.copytree(SAM, folder, dirs_exist_ok=True)
    text = (SAM / "model.cfg").read_text()
    for name, rows in entries.items():
        text = re.sub(rf"\${name}\n[^$]*", "", text) + ("" if rows is None else f"${name}\n{rows}\n")
    (folder / "model.cfg").write_text(text)
    return folder / "model.cfg"


@pytest.mark.parametrize(
    ("entries", "message"),
    [
        ({"matureModel": 1, "initState": 1, "fracMixN": 0.1}, "fracMixN.*maturity as a process.*initState"),
        ({"obsLikelihoodFlag": '"ALN" "LN" "LN"'}, "ALN"),
        ({"stockRecruitmentModelCode": 50}, "the code 50"),
        ({"keyLogFsta": "0 1 2 3 4 5 5\n6 6 6 6 6 6 6\n-1 -1 -1 -1 -1 -1 -1"}, "several catch fleets"),
        ({"keyLogFpar": "-1 -1 -1 -1 -1 -1 -1\n0 1 2 3 3 3 -1"}, r"line \d+: .keyLogFpar: give 3 rows of 7"),
        ({"fbarRange": None}, "fbarRange: this entry is required"),
        ({"corFlag": "two"}, "'two' is not a number"),
        ({"minAge": 2}, "has the ages 1 to 7"),
        ({"keyCorObs": "NA NA NA NA NA NA\n0 NA 0 0 0 -1\nNA NA NA NA -1 -1"}, "unset pair"),
    ],
)
def test_what_is_not_honoured_is_refused(entries, message, tmp_path):
    with pytest.raises(assess.InputError, match=message):
        assess.load(changed(tmp_path, **entries))


def test_a_setting_for_no_parameter_is_refused(tmp_path):
    path = changed(tmp_path)
    (tmp_path / "fixed.csv").write_text("name,index,value\nlogSdLogN,1,-2\nlogFpar,8,-5\n")
    with pytest.raises(assess.InputError, match="row 3: this model has no logFpar with the index 8"):
        assess.load(path)


def test_options_that_no_real_stock_has_give_the_joint_likelihood_of_the_specification(tmp_path):
    """Indices 1, 6 and 10, known variances, weights, extra SDs, scaling by age, shared keys and F out of order."""
    none, f_keys = "\n".join(["-1 " * 7] * 5), np.array([-1, 0, 1, 2, 1, 3, 3])
    path = changed(
        tmp_path,
        maxAgePlusGroup=1,
        keyLogFsta=" ".join(map(str, f_keys)) + "\n" + none,
        corFlag=1,
        keyVarLogN="0 0 1 1 1 1 1",
        keyLogFpar="\n".join(
            ["-1 " * 7, "0 1 1 0 2 -1 -1", "3 3 3 3 3 -1 -1", *(f"{k}" + " -1" * 6 for k in (4, 5, 3))]
        ),
        obsCorStruct=None,
        keyCorObs=None,
        keyBiomassTreat="-1 -1 -1 1 6 10",
        fixVarToWeight="0 0 1 0 1 0",
        keyXtraSd="1 2001 3 0\n2 2003 1 0\n2 2004 2 1",
        noScaledYears=2,
        keyScaledYears="2002 2003",
        keyParScaledYA="0 0 0 1 1 -1 -1\n1 1 1 1 1 1 1",
    )
    rng, plain = np.random.default_rng(0), assess.load(SAM / "model.cfg")
    years, count, indices = plain.axes.years, len(plain.axes.years), rng.lognormal(5, 1, (3, 4))
    with (tmp_path / "survey.dat").open("a") as file:
        for name, values in zip("abc", indices):
            file.write(f"\n{name}\n2001 2004\n1 1 0.2 0.4\n-1 -1\n" + "".join(f"2 {2 * v:.17g}\n" for v in values))
    weights = {(2, 2004, 2): 3.0, (3, 2010, 2): 0.3, (4, 2002, -1): 4.0, (5, 2003, -1): 0.2}
    pd.DataFrame([(*k, w) for k, w in weights.items()], columns=["fleet", "year", "age", "weight"]).to_csv(
        tmp_path / "weights.csv", index=False
    )
    given = {
        "logFpar": [-6.0, -5.5, -5.0, -4.5, -3.0, -7.0],
        "logSdLogObs": rng.uniform(-1, 0, 6),
        "logSdLogN": [-0.5, -1.0],
        "logSdLogFsta": [-1.2],
        "itrans_rho": [0.4],
        "logScale": [0.2, -0.3],
        "logXtraSd": [0.5],
    }
    rows = [(name, i, value) for name, values in given.items() for i, value in enumerate(values)]
    pd.DataFrame(rows, columns=["name", "index", "value"]).to_csv(tmp_path / "start.csv", index=False)
    model = assess.load(path)
    x = model.parts.declared.start + 0.2 * rng.normal(size=len(model.free)) * [entry.random for entry in model.free]
    stock = describe(model.parts, x).stock
    n, f, m, cw = (
        stock.numbers[:, 0],
        stock.f[:, 0],
        stock.rates.m[:, 0],
        model.spec.fleets["fishery"].weight["values"][:, 0],
    )
    assert not f[:, 0].any() and np.array_equal(f[:, 2], f[:, 4])

    z, q, sd = f + m, given["logFpar"], np.exp(given["logSdLogObs"])
    caught, alive = n * f / z * (1 - np.exp(-z)), n * np.exp(-z)
    mean = np.column_stack([n[:, 0], alive[:, :5], alive[:, 5:].sum(axis=1)])
    expected = -norm.logpdf(np.log(n[1:] / mean[:-1]), 0, np.exp([-0.5] * 2 + [-1.0] * 5)).sum()
    steps = np.diff(np.log(f[:, [1, 2, 3, 5]]), axis=0)
    expected -= (
        multivariate_normal(np.zeros(4), np.exp(-2.4) * np.where(np.eye(4), 1, np.tanh(0.4))).logpdf(steps).sum()
    )
    scale = np.zeros((count, 7))
    scale[years == 2002], scale[years == 2003] = [0.2, 0.2, 0.2, -0.3, -0.3, 0, 0], -0.3
    times = [survey.time for survey in plain.spec.surveys.values()]
    predicted = [
        caught / np.exp(scale),
        np.exp([q[0], q[1], q[1], q[0], q[2], 0, 0]) * n * np.exp(-times[0] * z),
        np.exp(q[3]) * n * np.exp(-times[1] * z),
        np.exp(q[4]) * (caught * cw).sum(axis=1),
        np.exp(q[5]) * (n * np.exp(-0.3 * z)).sum(axis=1),
        np.exp(q[3]) * f[:, 2:5].mean(axis=1),
    ]
    at_age = [gear.at_age[0].data["values"] for gear in (*plain.spec.fleets.values(), *plain.spec.surveys.values())]
    cells = [
        (i + 1, years[y], a + 1, own[y, a], predicted[i][y, a])
        for i, own in enumerate(at_age)
        for y, a in np.argwhere(own > 0)
        if i or a
    ]
    cells += [
        (i + 4, 2001 + y, -1, v, predicted[i + 3][years == 2001 + y].item()) for (i, y), v in np.ndenumerate(indices)
    ]
    for fleet, year, age, seen, fitted in cells:
        spread, weight = (
            sd[fleet - 1] * np.exp(0.5 * ((fleet, year, age) in [(1, 2001, 3), (2, 2003, 1)])),
            weights.get((fleet, year, age)),
        )
        spread = spread if weight is None else np.sqrt(weight) if fleet in (3, 5) else spread / np.sqrt(weight)
        expected -= norm.logpdf(np.log(seen / fitted), 0, spread)
    assert joint(model, x) == pytest.approx(expected, rel=1e-10)
    converted = assess.load(assess.convert(model, tmp_path / "converted"))
    assert joint(converted, x) == pytest.approx(expected, rel=1e-10)
