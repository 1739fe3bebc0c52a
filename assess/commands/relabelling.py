"""Changes to a fit or a posterior that leave its estimates as they are, and so need no new fit."""

import json

from assess.commands.loading import load
from assess.commands.results import Fit, Posterior
from assess.formats.model_file.changes import Changes
from assess.formats.storage.saved import encode, jsonable

_AFTER_THE_FIT = ("reference_points.given", "forecast")


def relabelled(result: Fit | Posterior, changes: Changes | None) -> Fit | Posterior | None:
    """Return the result with other given reference points or another filed forecast; or None, if more has changed."""
    if not changes:
        return result
    if not all(key.startswith(_AFTER_THE_FIT) for key in changes):
        return None
    model, summary = load(result, changes), dict(result.summary)
    given, replaced = model.spec.reference_points.given, summary.get("replaced_reference_points", {})
    own = {name: value for name, value in result.reference_points.items() if name not in result._given} | replaced
    summary["reference_points"], summary["notes"] = (
        own | given,
        [*summary["notes"], *model.spec.notes[len(result._spec.notes) :]],
    )
    summary["replaced_reference_points"] = {name: own[name] for name in given if name in own}
    data = result.dataset.assign(specification=json.dumps(encode(model.spec)), summary=json.dumps(jsonable(summary)))
    return (Fit(data, model) if isinstance(result, Fit) else Posterior(data, result._groups, model))._with_status()
