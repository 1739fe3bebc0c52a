"""How results are printed, and shown in a notebook."""

import pandas as pd

from assess.results.overview import Overview, as_html, as_text

WIDE = pd.DataFrame({"procedure": ["<b>a</b>", "b"], **{f"a_long_metric_{n}": [n + 0.5, 1e-17] for n in range(9)}})
OVERVIEW = Overview(["The answer. " * 20, WIDE], ["An assumption."], ["warning: <i>once</i>"] * 2, ["A note."])


def test_the_answer_comes_first_and_each_warning_once_in_lines_that_fit(monkeypatch):
    monkeypatch.setenv("COLUMNS", "70")
    text = as_text(OVERVIEW)
    assert max(map(len, text.split("\n"))) <= 70 and text.count("warning") == 1 and "e-17" not in text
    places = [text.index(words) for words in ("The answer", "a_long_metric_8", "warning", "An assumption", "note: A")]
    assert places == sorted(places) and all(text.count(name) == 1 for name in WIDE.columns[1:])
    assert text.count("procedure") == text.count("<b>a</b>") > 1


def test_in_a_notebook_a_users_text_stays_text():
    page = as_html(OVERVIEW)
    assert "<b>" not in page and "<i>" not in page and page.count("once") == 1 and "<table" in page
