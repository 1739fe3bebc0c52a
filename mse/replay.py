"""One replicate of a study, opened up: what its estimator was given and what it found."""

from typing import Any, NamedTuple

import jax

from assess.model.model import Model
from assess.programs import compiled
from mse.execution.programs import worlds_of
from mse.loop import Record, State, closed_loop
from mse.operating.world import World
from mse.plan import plan
from mse.study.loading import load_study

_closed_loop = compiled(2)(closed_loop)


class Replay(NamedTuple):
    world: World
    form: Any
    data: dict[str, Any]
    estimator: Model | None
    state: State
    """After the last year. Its memory holds every simulated observation, and the last refit's estimates."""
    record: Record


def replay(study: Any, scenario: str, procedure: str, replicate: int = 0, seed: int = 0) -> Replay:
    """Run one replicate, exactly as `run` does."""
    ready = plan(load_study(study), [scenario], [procedure])
    operating, (form, data) = ready.scenarios[scenario], ready.managed[scenario, procedure]
    world = jax.tree.map(lambda a: a[0], worlds_of(operating.form, operating.data, seed, replicate, 1))
    return Replay(
        world, form, data, next(iter(ready.estimators), None), *_closed_loop(operating.form, form, world, data)
    )
