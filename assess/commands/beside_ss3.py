"""Checking the translation of an SS3 model against the results that SS3 left beside its inputs."""

from pathlib import Path

import numpy as np

from assess.commands.loading import load
from assess.errors import InputError, listed
from assess.formats.model_file.models import own_components
from assess.formats.ss3.answers import Answers, read_answers
from assess.formats.ss3.reader import read_ss3, starter_of
from assess.inference.checks.convergence import Check
from assess.inference.describe import describe
from assess.model.model import Model

NAME = "beside SS3"
_TOLERANCE = 0.01
_SMALL_COMPONENT = 0.1
"""A component may differ by this much, however small it is. SS3's soft bounds and rounding cause less."""
_REMEDY = "If SS3's results are from these very inputs, do not rely on the translation. Read its notes."


def translation_checks(source: object) -> list[Check]:
    """Run an SS3 model at SS3's estimates, and compare its SSB and likelihood with SS3's. Any other source has none."""
    starter = starter_of(Path(source)) if isinstance(source, str | Path) else None
    if starter is None:
        return []
    try:
        if (answers := read_answers(starter.parent)) is None:
            return []
        return [_compared(load(read_ss3(starter, from_par=True)), answers)]
    except InputError as error:
        return [Check(NAME, "warning", f"The translation could not be checked against SS3's results. {error}")]


def _compared(model: Model, answers: Answers) -> Check:
    """Say how far a model's starting values leave its SSB and its likelihood components from SS3's `answers`."""
    years = model.axes.years.tolist()
    if not answers.components or not all(answers.ssb.get(year, 0) > 0 for year in years):
        raise InputError(f"{answers.path}: it lacks the likelihood, or the SSB of some years. Run SS3 again.")
    state = describe(model.parts, model.parts.declared.start)
    their_ssb = np.array([answers.ssb[year] for year in years])
    ssb_gaps = np.nan_to_num(np.abs(state.series.ssb / their_ssb - 1), nan=np.inf)
    ours, theirs = own_components(model, state.terms)["ss3_components"], answers.components
    gaps = {name: ours.get(name, 0.0) - theirs.get(name, 0.0) for name in ours | theirs}
    far = [
        f"{name} by {gap:+.3g}"
        for name, gap in gaps.items()
        if not abs(gap) <= max(_TOLERANCE * abs(theirs.get(name, 0.0)), _SMALL_COMPONENT)
    ]
    worst = max(gaps, key=lambda name: abs(gaps[name]))
    detail = (
        f"At SS3's estimates, SSB differs from that of {answers.path.name} by at most {ssb_gaps.max():.3%} "
        f"(in {years[int(ssb_gaps.argmax())]}), and a likelihood component by at most {abs(gaps[worst]):.3g} ({worst})."
    )
    if not far and ssb_gaps.max() <= _TOLERANCE:
        return Check(NAME, "ok", detail)
    return Check(NAME, "warning", detail + (f" These differ by over 1%: {listed(far)}." if far else ""), remedy=_REMEDY)
