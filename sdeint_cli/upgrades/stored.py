"""Work that an earlier release has stored, beside what today's code makes of the same spec."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple

from sdeint_cli.outcome import Row
from sdeint_cli.spec.experiment import Experiment
from sdeint_cli.studies.workload import Workload
from sdeint_cli.walk.chunk import Part, Summary


@dataclass(frozen=True)
class Stored:
    workload: Workload
    table: Callable[[str], Iterable[Row]]  # the stored rows, by the table's name

    @property
    def experiment(self) -> Experiment:
        return self.workload.experiment

    def todays_total(self, paths: int) -> Summary:
        """Of the first few paths."""
        part = Part()
        samples = range(min(self.experiment.samples, self.workload.chunk_size, paths))
        self.workload.walk.measure(self.workload.chunk(0)._replace(samples=samples), part)
        total = Summary()
        self.workload.merge(total, 0, part.summary)
        part.close()
        return total


class Fault(NamedTuple):
    affects: Callable[[Stored], bool]
    what: str  # the release did, to follow its name
