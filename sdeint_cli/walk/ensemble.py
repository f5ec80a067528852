"""What the paths of an experiment are made from: its runs, their noise, starts and rules."""

import math
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from functools import cached_property

from sdeint_cli import limits
from sdeint_cli.engine.functions import CalledMethod, FunctionODE
from sdeint_cli.engine.loop import TimeLoop
from sdeint_cli.engine.movers import Mover, Replayed, TracedMethod
from sdeint_cli.engine.plugs import Rule, Tap
from sdeint_cli.engine.single_steps import SingleSteps
from sdeint_cli.engine.site_loop import time_loop
from sdeint_cli.engine.site_ode import SiteODE
from sdeint_cli.flow.exact import Flow
from sdeint_cli.flow.lifetimes import Lifetimes
from sdeint_cli.integrators.integrator import Integrator
from sdeint_cli.noise.brownian import Brownian
from sdeint_cli.noise.correlated import Correlated
from sdeint_cli.noise.driver import Driver
from sdeint_cli.noise.on_grid import Discrete, Replay
from sdeint_cli.noise.sobol import RANDOM, Demand, Sobol
from sdeint_cli.noise.streams import Stream
from sdeint_cli.problems.equation import SingleIntegrand
from sdeint_cli.problems.functions import FunctionProblem
from sdeint_cli.problems.grid import Grid
from sdeint_cli.problems.memories import ValueAt, Wiener
from sdeint_cli.spec.experiment import Experiment
from sdeint_cli.spec.reference import FineGrid, fine_grid
from sdeint_cli.stops.rule import Stops
from sdeint_cli.walk.recorder import Recorder
from sdeint_cli.walk.remembering import Remembering
from sdeint_cli.walk.run import Run
from sdeint_cli.walk.starts import Starts


class Ensemble:
    """`runs` are those of the methods. `fine` is that of a reference on a fine grid, if any."""

    def __init__(self, experiment: Experiment) -> None:
        self.experiment = experiment
        self.equation = experiment.equation
        self.finest = self.grid(min(experiment.all_step_sizes))
        self.starts = Starts(experiment.problem, experiment.spec.seed, experiment.precision)
        self.flow = self._exact_flow()
        self.stops = self._stops()
        self.remembering = self._remembering()
        self.driver, self.brownian = self._usual_driver()
        self.runs = [
            run
            for label, integrator in experiment.methods.items()
            for run in self._runs(label, integrator, experiment.step_sizes)
        ]
        self.fine = self._fine_run()
        self.recorder = Recorder(self.remembering)
        self._loops: dict[tuple, TimeLoop] = {}
        self._single_steps: dict[Mover, SingleSteps] = {}

    @property
    def rules(self) -> list[Rule]:
        """What may happen to a path after each step, in this order."""
        return [rule for rule in (self.stops, self.remembering) if rule]

    @property
    def all_runs(self) -> list[Run]:
        reference = [self.fine, self.fine.check] if self.fine else []
        return [*self.runs, *filter(None, reference)]

    @property
    def reported(self) -> list[Run]:
        return [run for run in self.all_runs if run.is_reported]

    @cached_property
    def lifetimes(self) -> Lifetimes:
        file = self.experiment.increments
        return Lifetimes(self.equation, self.finest, file.largest_w if file else 0, self.flow)

    @cached_property
    def nanoseconds_per_path(self) -> float:
        """A rough guess, which follows from the spec alone."""
        operations = self.equation.operations + 4 * self.equation.problem.rows
        evaluation = operations / 8 * self.experiment.precision.cost
        return evaluation * sum(
            run.grid.steps * len(run.integrator.pieces) * self._evaluations(run)
            for run in self.reported
        )

    def _evaluations(self, run: Run) -> float:
        """In one piece of a step."""
        method = run.integrator.method
        evaluations = max(method.order, 4)
        if method.is_explicit or not self.equation.problem.is_looped:
            return evaluations
        # The cycles of a matrix-free solve grow like the root of its matrix's condition.
        return 5 * evaluations * math.sqrt(1 + float(run.grid.h) * self.equation.fastest_rate)

    def single_steps(self, mover: Mover) -> SingleSteps:
        if mover not in self._single_steps:
            self._single_steps[mover] = SingleSteps(mover)
        return self._single_steps[mover]

    def loop(self, mover: Mover, taps: Sequence[Tap]) -> TimeLoop:
        """All walks that need the same one share it."""
        plugs = (*self.rules, *taps)
        if (mover, plugs) not in self._loops:
            self._loops[mover, plugs] = time_loop(mover, plugs, self.experiment.samples)
        return self._loops[mover, plugs]

    def grid(self, h: Fraction) -> Grid:
        return Grid(t0=self.experiment.t0, t_end=self.experiment.t_end, h=h)

    def is_flow(self, run: Run) -> bool:
        """Whether it reads its states from the exact solution."""
        return _is_flow(run.integrator)

    def points(self, integrator: Integrator) -> int:
        """Of a discrete increment: weak order p needs p + 1."""
        if self.experiment.spec.increments.points:
            return self.experiment.spec.increments.points
        if integrator.orders is None:
            return limits.DISCRETE_POINTS
        order = integrator.orders.weak if self.equation.is_noisy else integrator.method.order // 2
        return max(2, math.ceil(order) + 1)

    def _exact_flow(self) -> Flow | None:
        """All runs and threads share one."""
        experiment = self.experiment
        if experiment.has_exact_reference or any(map(_is_flow, experiment.methods.values())):
            assert isinstance(self.equation, SingleIntegrand)
            return Flow(self.equation, experiment.precision)
        return None

    def _usual_driver(self) -> tuple[Driver, Brownian | None]:
        """Also the Brownian path behind it, if the runs follow one."""
        experiment = self.experiment
        if file := experiment.increments:
            return Replay(file.dW, file.area, self.finest), None
        steps = experiment.all_step_sizes
        is_sobol = experiment.spec.sampling == "sobol"
        brownian = self.with_sobol_points(steps) if is_sobol else self._brownian(steps, RANDOM)
        return self.correlated(brownian), None if experiment.discrete else brownian

    def _brownian(self, step_sizes: Sequence[Fraction], sobol: Sobol) -> Brownian:
        return Brownian(
            seed=self.experiment.spec.seed,
            noises=self.equation.wieners,
            span=self.finest.span,
            step_sizes=step_sizes,
            sobol=sobol,
        )

    def with_sobol_points(self, step_sizes: Sequence[Fraction]) -> Brownian:
        """The numbers that shape a path most get the first coordinates, which are spread best."""
        noises = self.equation.wieners
        steps = self.grid(min(step_sizes)).steps
        maxima = self.remembering.members if self.remembering else {}
        demands = {
            Stream.STARTS: Demand(members=1, positions=self.starts.draws),
            Stream.W: Demand(members=noises, positions=1 << (steps - 1).bit_length()),
            Stream.CROSSINGS: Demand(len(self.stops.sides) if self.stops else 0, positions=steps),
            Stream.EXTREMES: Demand(members=len(maxima), positions=steps),
            Stream.AREAS: Demand(members=noises, positions=steps),
        }
        return self._brownian(step_sizes, Sobol(self.experiment.spec.seed, demands))

    def correlated(self, driver: Driver) -> Driver:
        return Correlated(driver, self.equation.mixing) if self.equation.correlation else driver

    def _mover(self, integrator: Integrator) -> Mover:
        precision = self.experiment.precision
        problem = integrator.equation.problem
        if isinstance(problem, FunctionProblem):
            if problem.traces:
                return TracedMethod(integrator, precision, ode_type=FunctionODE)
            return Replayed(integrator, precision, source=CalledMethod(integrator))
        if problem.is_looped:
            return TracedMethod(integrator, precision, ode_type=SiteODE)
        if self.flow and _is_flow(integrator):
            return Replayed(integrator, precision, source=self.flow)
        return TracedMethod(integrator, precision)

    def _runs(self, label: str, integrator: Integrator, steps: Sequence[Fraction]) -> list[Run]:
        mover = self._mover(integrator)
        driver = self.driver
        if self.experiment.discrete:
            seed = self.experiment.spec.seed
            driver = self.correlated(Discrete(seed, self.equation.wieners, self.points(integrator)))
        return [Run(label=label, grid=self.grid(h), mover=mover, driver=driver) for h in steps]

    def _fine_run(self) -> Run | None:
        """The same method at twice the step shows how far a reference itself is off."""
        spec = fine_grid(self.experiment.reference)
        if spec is None:
            return None
        label = f"reference ({spec.integrator.method.name})"
        fine, coarse = self._runs(label, spec.integrator, (spec.h, 2 * spec.h))
        # The fine grid of a closed form only sums its integrals.
        is_reported = isinstance(self.experiment.reference, FineGrid)
        return replace(fine, is_reported=is_reported, check=replace(coarse, is_reported=False))

    def _stops(self) -> Stops | None:
        experiment = self.experiment
        if not experiment.stop_when:
            return None
        return Stops(self.equation, experiment.stop_when, experiment.t0, experiment.spec.seed)

    def _remembering(self) -> Remembering | None:
        experiment = self.experiment
        memories = experiment.memories
        if not memories:
            return None
        running_on = [experiment.observables[name] for name in experiment.running_on]
        return Remembering(
            equation=self.equation,
            memories=memories,
            stops=self.stops,
            t0=experiment.t0,
            seed=experiment.spec.seed,
            needs_stopped_paths=any(
                isinstance(x, Wiener | ValueAt) for x in memories.named_in(running_on)
            ),
        )


def _is_flow(integrator: Integrator) -> bool:
    equation = integrator.equation
    return (
        integrator.orders is None and equation.has_one_curve and not equation.problem.has_functions
    )
