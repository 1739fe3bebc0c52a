"""The terms that ASAP adds to two of its penalties. Each is a sum of log expected numbers, and moves the optimum."""

import jax.numpy as jnp

from assess.errors import InputError
from assess.likelihoods.normal import Term, Terms
from assess.model.parts import Parts
from assess.model.spec.document import Keys
from assess.model.state import State
from assess.model.stock import first_year, year_classes


def log_expected_recruits(parts: Parts, state: State) -> Terms:
    own = parts.year_classes
    weight = own.noise.emphasis * own.counted(state.values.active)
    return {year_classes.LABEL: Term(weight * jnp.log(state.stock.expected_recruits), ())} if own.penalised else {}


def log_expected_numbers(parts: Parts, state: State) -> Terms:
    own = parts.first_year
    if not isinstance(own, first_year.FreeNumbers) or own.emphasis is None:
        return {}
    expected = jnp.broadcast_to(own.expected(state.structure, state.stock), state.stock.numbers[0].shape)
    return {first_year.LABEL: Term(jnp.log(expected) * own.emphasis, ())}


TERMS = {"asap.recruitment": log_expected_recruits, "asap.initial": log_expected_numbers}


def with_extra_terms(content: Keys) -> Keys:
    """A model's keys, with `add_log_expected` in either section spelt as one of `extra_terms`."""
    for section in ("recruitment", "initial"):
        if isinstance(keys := content.get(section), dict) and "add_log_expected" in keys:
            keys, terms = dict(keys), content.get("extra_terms", [])
            if (wanted := keys.pop("add_log_expected")) not in (True, False) or not isinstance(terms, list):
                raise InputError(f"{section}.add_log_expected: give true or false, and `extra_terms` as a list.")
            content = content | {section: keys, "extra_terms": terms + [f"asap.{section}"] * bool(wanted)}
    return content
