"""From keys to a model, with what other programs' readers supply."""

from assess.errors import located, require_choice
from assess.formats import asap_terms, sam_terms
from assess.model.assembly import assemble
from assess.model.document import Keys, validate
from assess.model.model import Model
from assess.model.spec import Spec

_EXTRA_TERMS = asap_terms.TERMS | sam_terms.TERMS


def spec_of(content: Keys, where: object) -> Spec:
    with located(where):
        content = asap_terms.with_extra_terms(content)
    return validate(Spec, content, str(where))


def model_of(spec: Spec, open_ended: bool = False) -> Model:
    """The model of a loaded specification. An `open_ended` one keeps the parameters of years without data."""
    for name in spec.extra_terms:
        require_choice(name, _EXTRA_TERMS, "extra_terms")
    return assemble(spec, [_EXTRA_TERMS[name] for name in dict.fromkeys(spec.extra_terms)], open_ended)
