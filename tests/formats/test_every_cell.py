"""Change one number anywhere in an input: the model changes, or a note or an error says why not."""

import re
import shutil

import asap_files
import jax
import numpy as np
import openpyxl
import pandas as pd
import pytest
import stocks
from stocks import CASES

import assess
from assess.formats.asap.input_file import read_asap_file

NUMBER = re.compile(r"(?<![\w.])-?\d+(\.\d+)?([eE][-+]?\d+)?(?![\w.])")


def outcome(source):
    """All that the engine is given, and the notes; or None if the input is refused."""
    try:
        model = assess.load(source)
    except assess.InputError as error:
        assert source.name in str(error) or str(source.parent) in str(error)
        return None
    leaves = [leaf.tobytes() for leaf in jax.tree.leaves(model.parts)]
    return (jax.tree.structure(model.parts), leaves), " ".join(model.spec.notes)


def unnoticed(source, files, count, seed):
    """Each change that leaves the model as it was: its file, its line, the text before it there, and the notes."""
    rng, clean = np.random.default_rng(seed), outcome(source)[0]
    for _ in range(count):
        path = files[rng.integers(len(files))]
        text = path.read_text()
        numbers = [found for found in NUMBER.finditer(text) if "#" not in text[: found.start()].rpartition("\n")[2]]
        found = numbers[rng.integers(len(numbers))]
        new = repr(float(found[0]) * 0.9 + 0.013) if "." in found[0] else str(int(found[0]) + 1)
        path.write_text(text[: found.start()] + new + text[found.end() :])
        result = outcome(source)
        path.write_text(text)
        if result is not None and result[0] == clean:
            yield path, text[: found.start()].count("\n") + 1, text[: found.start()], result[1]


def named_in(number, spans):
    """Whether a text such as `3, 5 to 9` covers a number."""
    ranges = [re.findall(r"\d+", part) for part in spans.split(",")]
    return any(int(ends[0]) <= number <= int(ends[-1]) for ends in ranges)


@pytest.mark.long
def test_tables(tmp_path):
    source, data = stocks.write_small(tmp_path), stocks.simulate()
    index = pd.concat([data.index.assign(area="north"), data.index.assign(area="south")]).assign(tows=40)
    index.to_csv(tmp_path / "index.csv", index=False)
    long = data.catch_ages.melt("year", var_name="age", value_name="count")
    pd.concat([long, long[long["year"] == 2001].assign(year=1990)]).to_csv(tmp_path / "catch_ages.csv", index=False)
    text = stocks.MODEL_FILE.replace('"index.csv"', '{ file = "index.csv", where = { area = "north" } }')
    source.write_text(text.replace('"catch_ages.csv"', '{ file = "catch_ages.csv", trim = true }'))
    excused = 0
    for path, line, before, notes in unnoticed(source, [source, *sorted(tmp_path.glob("*.csv"))], 400, 0):
        row, excused = before.rpartition("\n")[2], excused + 1
        if path.name == "catch_ages.csv":
            assert re.search(r"1990[^.]* was trimmed" if line > 121 else "classes above 6 join the plus group", notes)
        elif row.count(",") == 4:
            assert "index.csv: the columns tows were not used" in notes
        else:
            assert named_in(line, re.search(rf"{path.name}: row ([\d, to]+) was not used", notes)[1])
    assert excused > 20


@pytest.mark.parametrize(
    ("name", "file"), [("two-row-header", "c.xlsx"), ("merged-cells", "c.xlsx"), ("percent-cells", "m.xlsx")]
)
def test_workbooks(tmp_path, name, file):
    shutil.copytree(CASES / name, tmp_path, dirs_exist_ok=True)
    clean, rng, book = (
        outcome(tmp_path / "model.toml")[0],
        np.random.default_rng(0),
        openpyxl.load_workbook(tmp_path / file),
    )
    cells = [cell for row in book.active.iter_rows() for cell in row if isinstance(cell.value, int | float)]
    for cell in rng.choice(cells, 15):
        old, cell.value = cell.value, cell.value + 1
        book.save(tmp_path / file)
        cell.value, result = old, outcome(tmp_path / "model.toml")
        assert result is None or result[0] != clean


@pytest.mark.parametrize(
    "name", ["ices-oldest-age-na", "ices-survey-age-missing", "ices-biomass-index", "ices-year-column"]
)
@pytest.mark.long
def test_lowestoft_files(tmp_path, name):
    shutil.copytree(CASES / name, tmp_path, dirs_exist_ok=True)
    (tmp_path / "mo.dat").write_text((tmp_path / "mo.dat").read_text().rstrip() + " 1 1\n")
    for path, line, before, notes in unnoticed(tmp_path, sorted(tmp_path.glob("*.dat")), 300, 1):
        row, whole = before.rpartition("\n")[2], path.read_text().split("\n")
        timing = path.name == "survey.dat" and re.fullmatch(r"\d{4} \d{4}", whole[line - 2])
        if line == 2 or (timing and len(row.split()) < 2):
            assert "titles, codes and count of surveys are not used" in notes
        elif timing or whole[line - 1] == "-1 -1":
            assert "has no ages, and is taken as an index of SSB, whatever its time" in notes
        elif line in (3, 4):
            assert re.search(rf"{path.name}: (year|age) [\d to]+ is outside the model|{path.name}: its one row", notes)
        elif path.name == "survey.dat":
            assert whole[line - 1].split()[len(row.split())] == "-1" and "lacks some ages" in notes
        elif path.name == "cw.dat":
            assert "taken to be a plus group" in notes and len(row.split()) == 4
        else:
            assert named_in(line, re.search(rf"{path.name}: line ([\d, to]+) has spare columns", notes)[1])


@pytest.mark.parametrize("stock", ["made up", "gom_cod", "pollock"])
@pytest.mark.long
def test_asap_files(tmp_path, stock):
    path = tmp_path / "stock.dat"
    made_up = asap_files.text(asap_files.settings(link=1, q_phase=2))
    path.write_text(made_up if stock == "made up" else stocks.shared("asap", stock, "asap3.dat").read_text())
    numbers, rng = read_asap_file(path)["file"], np.random.default_rng(2)
    clean, names, missed = outcome(path)[0], "".join(f"\n#${name}" for name in numbers.names), set()
    for section, (start, shape, _) in numbers.sections.items():
        size = int(np.prod(shape))
        for position in start + rng.choice(size, min(size, 4), replace=False):
            words, old = list(numbers.words), float(numbers.words[position])
            words[position] = repr(old * 0.9 + 0.013 if old % 1 else old + 1 - 2 * (old == 1 and "use" in section))
            path.write_text(" ".join(words) + names)
            result = outcome(path)
            if result is not None and result[0] == clean and not re.search(rf"[(,] ?{section}[,)]", result[1]):
                missed.add(section)
    assert not missed
