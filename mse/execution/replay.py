"""One replicate of a study, opened up: what its estimator was given and what it found."""

from typing import NamedTuple

import jax

from assess.backend.programs import compiled
from assess.model.model import Model
from mse.execution.programs import worlds_of
from mse.management.procedure import Procedure
from mse.operating.world import World
from mse.simulation.loop import LoopState, closed_loop
from mse.simulation.run import Run
from mse.study.loading import StudySource, load_study
from mse.study.plan import plan

_closed_loop = compiled(0)(closed_loop)


class Replay(NamedTuple):
    """A replay holds one replicate in full: its world, procedure, estimator's model, last state and record."""

    world: World
    procedure: Procedure
    estimator: Model | None
    state: LoopState
    """The state after the last year, with every simulated observation and a refit's last estimates."""
    record: Run


def replay(study: StudySource, scenario: str, procedure: str, replicate: int = 0, seed: int = 0) -> Replay:
    """Run one replicate with the random numbers that `run` gives it. It is compiled apart, so rounding can differ."""
    ready = plan(load_study(study).as_tuned(), [scenario], [procedure])
    world = jax.tree.map(lambda a: a[0], worlds_of(ready.scenarios[scenario].truth, seed, replicate, 1))
    managed = ready.procedure(scenario, procedure)
    state, record = _closed_loop(world, managed)[:2]
    return Replay(
        world=world, procedure=managed, estimator=next(iter(ready.estimators), None), state=state, record=record
    )
