"""The terms that ASAP adds to two of its penalties. Each is a sum of log expected numbers, and moves the optimum."""

import jax.numpy as jnp

from assess.errors import InputError
from assess.likelihoods.normal import Term, Terms
from assess.model.parts import Parts
from assess.model.spec.document import Keys
from assess.model.state import State
from assess.model.stock import first_year, year_classes


def log_expected_recruits(parts: Parts, state: State) -> Terms:
    """Return the term that ASAP adds to its recruitment penalty: lambda times each year's log expected recruits."""
    recruitment = parts.year_classes
    weight = recruitment.noise.emphasis * recruitment.counted(state.values.active)
    return (
        {year_classes.LABEL: Term(weight * jnp.log(state.stock.expected_recruits), ())} if recruitment.penalised else {}
    )


def log_expected_numbers(parts: Parts, state: State) -> Terms:
    """Return the term that ASAP adds to its penalty on first-year numbers: lambda times their log expected values."""
    initial = parts.first_year
    if not isinstance(initial, first_year.FreeNumbers) or initial.emphasis is None:
        return {}
    expected = jnp.broadcast_to(initial.expected(state.structure, state.stock), state.stock.numbers[0].shape)
    return {first_year.LABEL: Term(jnp.log(expected) * initial.emphasis, ())}


TERMS = {"asap.recruitment": log_expected_recruits, "asap.initial": log_expected_numbers}


def with_extra_terms(content: Keys) -> Keys:
    """Return a model's keys with `add_log_expected`, under `recruitment` or `initial`, turned into `extra_terms`."""
    for section in ("recruitment", "initial"):
        if isinstance(keys := content.get(section), dict) and "add_log_expected" in keys:
            keys, terms = dict(keys), content.get("extra_terms", [])
            if (wanted := keys.pop("add_log_expected")) not in (True, False) or not isinstance(terms, list):
                raise InputError(f"{section}.add_log_expected: give true or false, and `extra_terms` as a list.")
            content = content | {section: keys, "extra_terms": terms + ([f"asap.{section}"] if wanted else [])}
    return content
