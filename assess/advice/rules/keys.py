"""The keys of a harvest control rule."""

import inspect
from collections.abc import Callable
from typing import Annotated, Literal

from jax import Array
from pydantic import Field, StrictBool

from assess.advice.rules.built_in import RULES, WITH_OWN_OFL
from assess.advice.rules.data_limited import DATA_LIMITED
from assess.advice.rules.empirical import EMPIRICAL
from assess.advice.rules.limits import ALWAYS_LIMITS, Limits
from assess.model.spec.document import Form, Function, Section

ON_DATA = EMPIRICAL | DATA_LIMITED
EVERY_RULE = RULES | ON_DATA


class RuleKeys(Section):
    """These keys choose a harvest control rule and its units. Any other keys are its parameters and its limits."""

    form: Form
    parameters: dict[str, float | list[float] | StrictBool | str | list[str]] = {}
    thresholds: Literal["relative", "absolute", "msy"] = "relative"
    f_unit: Annotated[str, Field(pattern=r"^(Fmsy|F[1-9][0-9])$")] | None = None
    catch_unit: Literal["msy"] | None = None
    limits_index: str | None = None
    remember: dict[str, float] = {}

    @property
    def function(self) -> Callable[..., Array]:
        """Return the rule itself: a user's function, or the built-in one that `form` names."""
        return self.form if isinstance(self.form, Function) else EVERY_RULE[self.form]

    @property
    def signature(self) -> list[inspect.Parameter]:
        """Return the parameters that the rule's function takes after the view."""
        return list(inspect.signature(getattr(self.form, "call", None) or self.function).parameters.values())[1:]

    @property
    def limits(self) -> list[str]:
        """Return the names of the given parameters that are limits on the quota, and are not passed to the rule."""
        taken = self.signature
        takes_any = any(parameter.kind == parameter.VAR_KEYWORD for parameter in taken)
        passed = self.parameters if takes_any else [parameter.name for parameter in taken]
        return [
            name for name in self.parameters if name in ALWAYS_LIMITS or (name in Limits._fields and name not in passed)
        ]

    @property
    def texts(self) -> dict[str, str | tuple[str, ...]]:
        """Return the parameters that are text, such as the names of series."""
        return {
            name: value if isinstance(value, str) else tuple(map(str, value))
            for name, value in self.parameters.items()
            if isinstance(value, str) or (isinstance(value, list) and value and isinstance(value[0], str))
        }

    @property
    def states_a_catch(self) -> bool:
        """Return whether one of the rule's parameters is a weight of catch."""
        amounts = {"catch", "low_catch", "quotas", "min_quota", "max_quota"}
        return self.catch_unit is None and not amounts.isdisjoint(self.parameters)

    @property
    def has_own_ofl(self) -> bool:
        """Return whether the rule works out its own overfishing limit, of all fleets' dead catch."""
        return self.function in WITH_OWN_OFL

    @classmethod
    def expand(cls, value: object) -> object:
        """Read a bare name or function as the `form`, and gather the rule's own keys under `parameters`."""
        if not isinstance(value, dict):
            return {"form": value}
        keys = {key: item for key, item in value.items() if key in cls.model_fields}
        if not isinstance(keys.get("remember", {}), dict):  # a number is a parameter of a user's function
            del keys["remember"]
        parameters = {key: item for key, item in value.items() if key not in keys}
        return keys | ({"parameters": parameters} if parameters else {})
