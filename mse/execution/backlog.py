"""The replicates of a study that are still to be run. They are cut into tasks only when a worker asks for one."""

from collections.abc import Sequence

from mse.execution.tasks import Task


class Backlog:
    """This hands out each replicate of each batch once, in chunks of whatever size a worker runs."""

    def __init__(self, batches: int, seed: int, replicates: int, trajectories: int) -> None:
        self.seed, self.trajectories = seed, trajectories
        self._waiting = {batch: [range(replicates)] for batch in range(batches)}

    def batches(self) -> list[int]:
        """Return the numbers of the batches that have replicates waiting."""
        return list(self._waiting)

    def count(self, batch: int) -> int:
        """Return how many of a batch's replicates are waiting."""
        return sum(map(len, self._waiting.get(batch, ())))

    def among(self, batch: int, span: range) -> list[range]:
        """Return those of the replicates in `span` that are waiting."""
        shared = (range(max(run.start, span.start), min(run.stop, span.stop)) for run in self._waiting.get(batch, ()))
        return [run for run in shared if run]

    def take(self, batch: int, span: range) -> list[range]:
        """Strike off the replicates in `span`, and return those of them that were waiting."""
        if taken := self.among(batch, span):
            end = self._waiting[batch][-1].stop
            self._waiting[batch] = self.among(batch, range(span.start)) + self.among(batch, range(span.stop, end))
            if not self._waiting[batch]:
                del self._waiting[batch]
        return taken

    def next_task(self, chunks: Sequence[int], fullest: bool = False) -> Task | None:
        """Take a task for a worker with these sizes of chunk, by batch; or return None if nothing is waiting.

        It is from the first batch, or else the `fullest`, which leaves the fewest lanes of a wide chunk idle.
        """
        if not self._waiting:
            return None
        batch = max(self._waiting, key=self.count) if fullest else next(iter(self._waiting))
        first, chunk = self._waiting[batch][0].start, chunks[batch]
        wanted = self.take(batch, range(first, first + chunk))
        return Task(
            batch=batch, seed=self.seed, first=first, chunk=chunk, trajectories=self.trajectories, wanted=tuple(wanted)
        )

    def put_back(self, task: Task) -> None:
        """Let the replicates of a task that was not run wait again."""
        runs = [*self._waiting.get(task.batch, ()), *task.wanted]
        self._waiting[task.batch] = sorted(runs, key=lambda run: run.start)
