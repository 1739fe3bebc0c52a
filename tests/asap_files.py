"""Made-up ASAP 3 files, and ASAP's objective in plain NumPy, for the options that no real file uses."""

import numpy as np

Y, A = 6, 4
AGES = np.arange(1, A + 1)


def settings(**changes):
    rng = np.random.default_rng(0)
    return {
        "m": rng.uniform(0.15, 0.3, (Y, A)),
        "maturity": np.tile([0.2, 0.6, 0.9, 1.0], (Y, 1)),
        "weights": rng.uniform(0.9, 1.1, (3, Y, A)) * AGES,
        "catch": rng.uniform(20, 90, (Y, A + 1)),
        "discards": rng.uniform(5, 20, (Y, A + 1)),
        "index": np.where(np.arange(Y)[:, None] == 2, -1, rng.uniform(20, 90, (Y, A + 1))),
        "released": np.tile([0.8, 0.4, 0.1, 0.05], (Y, 1)),
        "fecundity": 0, "f_weighting": 1, "constants": 0, "units": 2, "month": 4, "link": -1, "q_phase": -1,
        "numbers_flag": 1, "ignore": 0,
    } | changes  # fmt: skip


def text(s):
    def selectivity(midpoint):
        return [[1, -1, 0, 1]] * A + [[midpoint, 1, 1, 0.5], [0.7, 1, 0, 1]] + [[1, -1, 0, 1]] * 4

    index = np.column_stack(
        [2001 + np.arange(Y), s["index"][:, -1], np.full(Y, 0.3), s["index"][:, :-1], np.full(Y, 25)]
    )
    sections = [
        Y, 2001, A, 1, 1, 1, s["m"], s["fecundity"], 0.25, s["maturity"], 3, s["weights"].reshape(-1, A),
        [1, 2, 1, 2, 3, 2], [1] * Y, 2, selectivity(2.0), 1, A, [2, 3], s["f_weighting"], s["constants"],
        0.5, s["catch"], s["discards"], s["released"],
        s["units"], s["units"], 2, s["month"], s["link"], 2, 1, 3, 1, 1, selectivity(1.5), index,
        [1, 1, 1, 1, 1, s["q_phase"], 1, 1], [0.6] * Y, 2, 1, 0.5, [0.1] * Y, [0.4] * Y, [40] * Y, [10] * Y,
        1, 0.9, 0.5, 0.8, 0.7, 0.9, 1.5, 1, 0.9, 2, 0.2, 1, 0.3, 1, 0.9,
        s["numbers_flag"], [400, 250, 150, 100], 0.3, 0.2, 1, 400, 0.8, 0.25, s["ignore"],
        0, 1, 2007, [2007, -1, 3, -99, 1], [0, 0, 0, 0, 0], [0, 0, 0], 0, -23456,
    ]  # fmt: skip
    lines = ["\n".join(" ".join(f"{v:.17g}" for v in row) for row in np.atleast_2d(section)) for section in sections]
    return "\n# next\n".join(lines) + "\n#$boats\n#$survey\n"


def reference(s, p):
    """The objective, SSB and reported F at the natural-scale parameters `p`."""
    years = 2001 + np.arange(Y)

    def curve(name):
        values = 1 / (1 + np.exp((p[f"{name}.selectivity.midpoint"] - AGES) / p[f"{name}.selectivity.spread"]))
        return values / values.max()

    def penalty(emphasis, cv, ratios, once=False):
        variance, logs = np.log(1 + cv**2), np.log(np.atleast_1d(ratios))
        return emphasis * (0.5 * np.log(variance) * (1 if once else logs.size) + 0.5 * logs @ logs / variance)

    def multinomial(size, observed, predicted):
        return -size * np.sum(
            observed / observed.sum(axis=1)[:, None] * np.log(predicted / predicted.sum(axis=1)[:, None])
        )

    level = np.array([p[f"boats.f[{year}]"] for year in years])
    landing, discarding = (
        level[:, None] * curve("boats") * share for share in (1 - s["released"], 0.5 * s["released"])
    )
    f = landing + discarding
    z, eggs = f + s["m"], s["maturity"] * (1 if s["fecundity"] else s["weights"][2])

    def decayed(z):
        return np.exp(z - np.cumsum(z)) / np.append(np.ones(A - 1), 1 - np.exp(-z[-1]))

    h, r0 = p["recruitment.steepness"], p["recruitment.r0"]
    ssb0 = r0 * decayed(s["m"][-1]) * np.exp(-0.25 * s["m"][-1]) @ eggs[-1]
    raw = np.array([p[f"recruitment.deviation[{year}]"] for year in years])
    numbers, expected, output = np.zeros((Y, A)), np.zeros(Y), eggs * np.exp(-0.25 * z)
    numbers[0, 1:] = [p[f"initial.numbers[{age}]"] for age in AGES[1:]]
    for y in range(Y):
        spawners = numbers[max(y - 1, 0)] @ output[max(y - 1, 0)]
        expected[y] = 4 * h * r0 * spawners / (ssb0 * (1 - h) + (5 * h - 1) * spawners)
        if y:
            numbers[y, 1:] = (numbers * np.exp(-z))[y - 1, :-1]
            numbers[y, -1] += (numbers * np.exp(-z))[y - 1, -1]
        numbers[y, 0] = expected[y] * np.exp(raw[y] - raw.mean())
    average = numbers * (1 - np.exp(-z)) / z
    total = (
        0.5 * Y * raw.mean() ** 2
        + penalty(1.5, 0.6, numbers[:, 0] / expected)
        + 1.5 * s["constants"] * np.log(expected).sum()
    )
    for key, rate, table, emphasis, cv, size in (
        ("catch", landing, 0, 1, 0.1, 40),
        ("discards", discarding, 1, 0.5, 0.4, 10),
    ):
        total += penalty(
            emphasis, cv, (s[key][:, -1] + 1e-5) / ((rate * average * s["weights"][table]).sum(axis=1) + 1e-5)
        )
        total += multinomial(size, s[key][:, :-1], rate * average)
    seen = s["index"][:, -1] > 0
    fish = (average if s["month"] == -1 else numbers * np.exp(-(s["month"] - 1) / 12 * z)) * curve(
        "boats" if s["link"] > 0 else "survey"
    )
    fish = (fish * (s["weights"][1] if s["units"] == 1 else 1))[seen, :3]
    steps = np.array([p.get(f"survey.catchability.step[{year}]", 0.0) for year in years[seen]])
    total += penalty(
        2, 0.3, s["index"][seen, -1] / (p["survey.catchability"] * np.exp(np.cumsum(steps)) * fish.sum(axis=1))
    )
    total += multinomial(25, s["index"][seen, :3], fish) + (s["q_phase"] > 0) * penalty(
        2, 0.2, np.exp(steps), once=True
    )
    around = expected[0] * decayed(z[0]) if s["numbers_flag"] == 1 else np.array([400, 250, 150, 100])
    total += penalty(0.7, 0.9, numbers[0] / around, once=True) + 0.7 * np.log(around).sum()
    total += (
        penalty(1, 0.9, level[0] / 0.3)
        + penalty(0.5, 0.8, level[1:] / level[:-1], once=True)
        + 1000 * np.sum(np.maximum(level - 0.25, 0) ** 2)
    )
    total += penalty(1, 0.9, p["survey.catchability"] / 0.2) + penalty(1, 0.3, h / 0.8) + penalty(1, 0.9, r0 / 400)
    total += penalty(1, 0.5, p["boats.selectivity.midpoint"] / 2) + (s["link"] < 0) * penalty(
        1, 0.5, p.get("survey.selectivity.midpoint", 1) / 1.5
    )
    weights = (np.ones((Y, A)), numbers, numbers * s["weights"][1])[s["f_weighting"] - 1]
    return total, (numbers * output).sum(axis=1), np.average(f[:, 1:3], axis=1, weights=weights[:, 1:3])
