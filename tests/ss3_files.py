"""Copies of the reference SS3 models, with their starter files changed."""

import re
import shutil

import jax
import numpy as np
import pandas as pd
import stocks

import assess
from assess.inference.describe import describe

INVENTED = stocks.ROOT / "tests" / "invented_ss3"
TEN = """simple simple_with_discard empirical_wtatage_age_selex hake_2018 alaska_skate_2023 aleutian_cod_2024
yellowtail_2025 petrale_2023 lingcod_north_2021 sablefish_2023""".split()  # noqa: SIM905
DIVIDED = """four_seasons_altered two_morph_seas_areas platoons tagging_mirrored_sel three_area_nomove
gopher_rockfish_2019 anchovy_cadiz_2024 albacore_indian striped_marlin_north_pacific_2023 swordfish_indian""".split()  # noqa: SIM905
"""Those with seasons, areas, growth patterns, platoons, tags or a later settlement. The first is not a fit."""
RARER = """sardine_iberia simple_lorenzen_tv_trend spinydogfish_2011 vermillion_snapper yellowtail_snapper_sttj_2025
vermillion_snapper_f4 vermilion_rockfish_wa_2021""".split()  # noqa: SIM905
"""Those with regimes, Lorenzen's M, trends, a survivorship curve, bycatch, F as parameters or super-periods."""
GROWING = "bigskate_2019 growth_timevary albacore_south_atlantic striped_marlin_southwest_pacific_2025".split()  # noqa: SIM905
"""Those whose growth ceases or varies, or whose samples have bins of their own."""
OLDER = ["lingcod_south_2019", "sablefish2015", "widow_2019"]
EVERY = [*TEN, *DIVIDED, *RARER, *GROWING, *OLDER]
FROM_PAR, LAST_PHASE = 2, 11
"""Positions among the words of a starter file."""


def assert_same(one, other):
    assert one.names == other.names
    jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, rtol=1e-9, atol=1e-12), one.parts, other.parts)


def at_start(model, changes=None):
    return describe(model.parts, model.vector(changes) if changes else model.parts.declared.start)


def words_of(path):
    return [word for line in path.read_text(errors="replace").splitlines() for word in line.partition("#")[0].split()]


def folder_of(name):
    return stocks.shared(
        next((set for set in ("ss3", "ss3-detail") if stocks.shared(set).joinpath(name).exists()), "ss3-more"), name
    )


def copy_of(name, folder, changes=()):
    """The path of the copy's starter file. The Aleutian cod gets the catch that its answers were made with."""
    shutil.copytree(folder_of(name), folder, dirs_exist_ok=True, copy_function=shutil.copyfile)
    starter = next(folder.glob("starter.ss*"))
    words = words_of(starter)
    for position, value in dict(changes).items():
        words[position] = str(value)
    starter.write_text("\n".join(words))
    if (folder / "catch_correction.csv").exists():
        data, catch = folder / "data_echo.ss_new", pd.read_csv(folder / "catch_correction.csv")["catch"][0]
        data.write_text(data.read_text().replace("2024 1 1 4676 ", f"2024 1 1 {catch} "))
    return starter


def their_components(name):
    """With late recruitment counted among the rest, as here."""
    theirs = pd.read_csv(folder_of(name) / "likelihoods.csv", index_col="component")["value"].to_dict()
    theirs["Recruitment"] += theirs.pop("Forecast_Recruitment", 0.0)
    theirs["InitEQ_regime"] = theirs.get("InitEQ_regime", 0.0) + theirs.pop("InitEQ_Regime", 0.0)
    return theirs


def assert_damage_is_refused(main, end):
    """A lost, added or spoilt number must never give another model.

    The `main` file names the data and control files first, and those close with the word `end`.
    """
    rng = np.random.default_rng(0)
    model = assess.load(main)
    for path in (main.parent / word for word in words_of(main)[:2]):
        lines = [line.partition("#")[0].split() for line in path.read_text(errors="replace").splitlines()]
        whole = path.read_bytes()
        used = [number for number, line in enumerate(lines[: lines.index([end])]) if line]
        for damage in ("cut", "lose", "add", "spoil") * 10:
            row, spoilt = rng.choice(used), [list(line) for line in lines]
            at = rng.integers(len(lines[row]))
            spoilt[row][at : at + 1] = {"lose": [], "add": [lines[row][at]] * 2, "spoil": ["1.O"]}.get(damage, [])
            path.write_text("\n".join(map(" ".join, spoilt[: row + 1] if damage == "cut" else spoilt)))
            try:
                damaged = assess.load(main)
            except assess.InputError as error:
                assert re.search(rf"{path.name}.*(line \d+|ends)", str(error)), (damage, row + 1, str(error))
            else:
                if damage != "spoil" or not lines[row][at][0].isalpha():  # a fleet's name may be any word
                    assert_same(damaged, model)
        path.write_bytes(whole)
