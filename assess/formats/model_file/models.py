"""From keys to a model, with what other programs' readers supply."""

from jax import Array

from assess.errors import located, require_choice
from assess.formats.asap import terms as asap_terms
from assess.formats.gmacs import components as gmacs
from assess.formats.sam import terms as sam_terms
from assess.formats.ss3 import scale
from assess.model.build.assembly import assemble
from assess.model.model import Model
from assess.model.spec.document import Keys, validate
from assess.model.spec.model_keys import Spec

_EXTRA_TERMS = asap_terms.TERMS | sam_terms.TERMS | scale.TERMS
_MARKS = scale.NAME, gmacs.NAME
"""The names among `extra_terms` that add no term, and say on whose scale the objective is."""


def spec_of(content: Keys, where: object) -> Spec:
    """Validate the keys of a model file, and return them as a specification. `where` names the file in errors."""
    with located(where):
        content = asap_terms.with_extra_terms(content)
    return validate(Spec, content, str(where))


def model_of(spec: Spec, open_ended: bool = False) -> Model:
    """Build the model of a loaded specification. An `open_ended` one keeps the parameters of years without data."""
    for name in spec.extra_terms:
        require_choice(name, [*_EXTRA_TERMS, *_MARKS], "extra_terms")
    model = assemble(
        spec, [_EXTRA_TERMS[name] for name in dict.fromkeys(spec.extra_terms) if name not in _MARKS], open_ended
    )
    return scale.with_constants(model) if scale.NAME in spec.extra_terms and not open_ended else model


def is_from_gmacs(model: Model) -> bool:
    """Return whether the model was translated from GMACS's files."""
    return gmacs.NAME in model.spec.extra_terms


def own_components(model: Model, terms: dict[str, Array]) -> dict[str, dict[str, float]]:
    """Return the likelihood components for a fit's summary as SS3 or GMACS divides them, if the model came from one."""
    if is_from_gmacs(model):
        return {"gmacs_components": gmacs.components(model, terms)}
    return {"ss3_components": scale.components(model, terms)} if scale.NAME in model.spec.extra_terms else {}
