"""The checks of a spec that go beyond shapes, and the experiment that results."""

import itertools
from collections.abc import Iterable
from fractions import Fraction
from pathlib import Path
from typing import Any

from sdeint_cli import limits
from sdeint_cli.algebra.formula import nodes, variable
from sdeint_cli.algebra.indexed import Scope
from sdeint_cli.algebra.parser import parse_number
from sdeint_cli.errors import Findings, InputError, Key, quote, suggest
from sdeint_cli.flow import claims
from sdeint_cli.integrators.integrator import Integrator, integrator
from sdeint_cli.problems import roots
from sdeint_cli.problems.conditions import Side
from sdeint_cli.problems.equation import Equation, SingleIntegrand
from sdeint_cli.problems.memories import Maximum, Memories
from sdeint_cli.problems.problem import Problem
from sdeint_cli.spec import doubts, estimate, method, tolerance
from sdeint_cli.spec import reference as references
from sdeint_cli.spec.built_in import completed, own_observables
from sdeint_cli.spec.choices import Aim
from sdeint_cli.spec.conditions import condition
from sdeint_cli.spec.experiment import STUDY_KEYS, Experiment
from sdeint_cli.spec.formulas import Form, FormulaReader, typed_key
from sdeint_cli.spec.increments import IncrementFile, has_area, read_increments
from sdeint_cli.spec.looped import limits as loop_limits
from sdeint_cli.spec.looped.conditions import site_condition
from sdeint_cli.spec.looped.problem import LoopedBuilder
from sdeint_cli.spec.looped.reader import LoopReader
from sdeint_cli.spec.models import IncrementsSpec, MethodSpec, ProblemSpec, Spec
from sdeint_cli.spec.observables import ObservableReader, by_name, second_moments, usual_for_stops
from sdeint_cli.spec.path_formulas import PathScope
from sdeint_cli.spec.problem import Built, EquationBuilder
from sdeint_cli.spec.reference import Means, Reference
from sdeint_cli.statistics.groups import SCRAMBLINGS

_REQUIRED = {
    "problem": "problem: rigid_body",
    "methods": "methods: [gauss1, gauss2]",
    "step_sizes": "step_sizes: 2^-5 .. 2^-9",
    "t_end": "t_end: 1",
}
_MOST_DOUBTS = 3
_ASKING_FOR_FILES = (
    "save",
    "surfaces",
    "stop_when",
    "quantiles",
    "tolerance",
    "budget",
    "sampling",
)
_CHOSEN = ("methods", "step_sizes")  # by an estimate
_ESTIMATED_SAMPLES = 1 << 16  # for which its kernels are laid out
_EXPECT_STUDIES = {
    "mean_square": ("convergence",),
    "weak": ("convergence",),
    "max_drift": ("simulate", "geometry"),
    "holds": ("geometry",),
}


def check_folder_name(name: str) -> None:
    _check_label(name)
    if name.startswith(".") or set(name) & set("/\\") or len(name.encode()) > 200:
        raise InputError(
            f"{quote(name)} cannot name a folder. Leave out slashes and a leading dot; "
            "choose the place with -o."
        )


def _check_label(label: str) -> None:
    if not (0 < len(label) <= limits.NAME_CHARACTERS and label.isprintable()):
        most = limits.NAME_CHARACTERS
        raise InputError(f"{quote(label)} will not do. Use 1 to {most} printable characters.")


def _halvings(text: str) -> list[Fraction]:
    ends = [parse_number(end) for end in text.replace("…", "..").replace("...", "..").split("..")]
    if min(ends) <= 0:
        raise InputError(f"{quote(text)} is not positive. Give a step size, with a decimal point.")
    steps = [max(ends)]
    while steps[-1] > min(ends):
        steps.append(steps[-1] / 2)
    if len(ends) > 2 or abs(steps[-1] / min(ends) - 1) > 1e-14:
        raise InputError(
            f"halving does not lead from one end of {quote(text)} to the other. "
            "Change an end, or list the step sizes."
        )
    return steps


def _scope(equation: Equation) -> Scope:
    names, problem = equation.names, equation.problem
    time = names["t"] if names["t"] is variable(equation.d) else None
    return Scope(names, problem.parameters, time, problem.lattice)


class Resolver:
    """Makes every check that the well-formed keys allow. `findings` gets the mistakes."""

    def __init__(self, spec: Spec, stem: str, folder: Path, findings: Findings, form: Form) -> None:
        self.spec, self.stem, self.folder, self.findings = spec, stem, folder, findings
        self.form = form
        self.filled: dict[str, Any] = {}
        self.is_estimate = spec.study == "estimate"
        self.built: Built | None = None
        file = spec.increments.file
        self.has_area = not file or has_area(folder / file)
        self.sound: Equation | None = None  # the equation, if nothing is wrong with it
        self.span: Fraction | None = None
        self.memories = Memories(d=0)

    def resolve(self) -> Experiment | None:
        spec = self.spec
        for key, example in _REQUIRED.items():
            if not (getattr(spec, key) or (self.is_estimate and key in _CHOSEN)):
                other_way = " For means alone, `study: estimate` chooses it." * (key in _CHOSEN)
                self.findings.add(f"missing. Add it, for example `{example}`.{other_way}", key)
        # These ask for files that would not come; other unread keys only get a note.
        for key, wanted in ((key, getattr(spec, key)) for key in _ASKING_FOR_FILES):
            is_its_way = key == "sampling" and wanted == ("sobol" if self.is_estimate else "random")
            if wanted and wanted != "statistics" and not is_its_way:
                self.check_study(STUDY_KEYS[key], key)
        name = self.filled["name"] = self.stem if spec.name is None else spec.name
        with self.findings.at("name"):
            check_folder_name(name)
        t0, t_end = parse_number(spec.t0), parse_number(spec.t_end or spec.t0)
        if t_end > t0:
            self.span = t_end - t0
        elif spec.t_end:
            self.findings.add(f"is not after t0 = {spec.t0}. Choose a later time.", "t_end")
        self.build_problem(t0)
        if spec.study == "geometry" and self.sound and self.sound.rows > limits.DENSE_DIMENSION:
            most = limits.DENSE_DIMENSION
            self.findings.add(f"geometry takes at most {most} variables. Use fewer.", "study")
        observables = self.observables(t0)
        stop_when = self.stop_when()
        if self.is_estimate:
            estimate.check_keys(
                spec, len(observables.formulas) if observables else 0, self.findings
            )
        methods, steps, aim = self.methods_and_steps(t0, stop_when)
        reference = increments = None
        with self.findings.at("reference"):
            reference = self.reference(steps)
        fine = references.fine_grid(reference)
        with self.findings.at("increments"):
            increments = self.increments([*steps, *([fine.h] if fine else [])], reference)
        self.check_bridges(t0, list(steps))
        samples = self.samples(increments)
        if increments and samples > len(increments.dW):
            message = f"the file of increments has only {len(increments.dW)} rows. Ask for fewer."
            self.findings.add(message, "samples")
        warnings = self.check_claims(increments.largest_w if increments else 0)
        if self.sound and self.form.is_looped:
            loop_limits.check(spec, self.sound, self.memories, t0, steps, samples, self.findings)
        self.check_quantiles()
        self.check_surfaces()
        self.check_expect(list(methods))
        if spec.target_error and parse_number(spec.target_error) <= 0:
            self.findings.add("is not positive. Give an error such as 1e-8.", "target_error")
        if self.findings or self.built is None:
            return None
        filled = spec.model_copy(update=self.filled)
        review = doubts.Review(given=spec, filled=filled, built=self.built)
        review.refuse_idle_keys(self.findings)
        if self.findings:
            return None
        return Experiment(
            spec=filled,
            name=name,
            equation=self.built.equation,
            methods=methods,
            step_sizes=steps,
            t0=t0,
            t_end=t_end,
            samples=samples,
            reference=reference,
            observables=observables.formulas if observables else {},
            memories=self.memories,
            profiles=observables.profiles if observables else {},
            stop_when=stop_when,
            aim=aim,
            increments=increments,
            files=tuple(self.form.files.used),
            unchecked=(*warnings, *itertools.islice(review.warnings(), _MOST_DOUBTS)),
            coefficients=self.built.coefficients,
            f=self.built.f,
            doubts=tuple(review.notes()),
        )

    @property
    def sound_problem(self) -> Problem | None:
        return self.sound.problem if self.sound else None

    def check_study(self, studies: tuple[str, ...], *key: str) -> None:
        if self.spec.study not in studies:
            self.findings.add(
                f"has no meaning in {self.spec.a_study}. Remove it, or set `study: {studies[0]}`.",
                *key,
            )

    def builder(self, spec: ProblemSpec, findings: Findings, t0: Fraction) -> EquationBuilder:
        span = float(self.span or 0)
        if self.form.is_looped:
            return LoopedBuilder(LoopReader(spec, findings, self.form), t0, span)
        return EquationBuilder(FormulaReader(spec, findings, self.form), t0, span)

    def build_problem(self, t0: Fraction) -> None:
        if self.spec.problem is None:
            return
        inner = Findings()
        spec = self.spec.problem
        with inner.at():
            spec = self.filled["problem"] = completed(spec, inner)
            self.built = self.builder(spec, inner, t0).build(guards_roots=self.is_estimate)
            equation = self.built.equation
            self.memories = Memories(equation.d)
            is_column = spec.diffusion and not spec.has_flat_diffusion and equation.noises == 1
            if (
                is_column
                and equation.d > 1
                and not (equation.is_single_integrand and spec.calculus)
            ):
                self.filled["problem"] = spec.model_copy(
                    update={"noise": "shared"}
                )  # it is stored flat
        if not inner and not any(error.key[:1] == ("problem",) for error in self.findings):
            self.sound = equation
        for error in inner:
            self.findings.add(str(error), "problem", *typed_key(spec, error.key))

    def check_claims(self, largest_w: float) -> list[str]:
        sound, inner, span = self.sound, Findings(), float(self.span or 0)
        if sound is None or sound.problem.is_looped:
            return []
        if isinstance(sound, SingleIntegrand) and sound.has_one_curve:
            warnings = claims.check(sound.problem, *sound.mu_range(span, largest_w), inner)
        else:
            warnings = claims.check_general(sound, span, inner)
        for error in inner:
            self.findings.add(str(error), "problem", *error.key)
        return warnings

    def samples(self, increments: IncrementFile | None) -> int:
        spec = self.spec
        if self.is_estimate:
            return _ESTIMATED_SAMPLES
        usual = len(increments.dW) if increments else 1000
        if spec.sampling == "sobol":
            usual = 64 * SCRAMBLINGS
            if self.filled.get("increments") and self.filled["increments"].law != "gaussian":
                self.findings.add("needs `increments: gaussian`. Remove one of them.", "sampling")
            if not 2 * SCRAMBLINGS <= (spec.samples or usual) <= SCRAMBLINGS << 32:
                message = "Sobol's points take 64 to 1e11 samples, at best a power of two."
                self.findings.add(message, "samples")
        self.filled["samples"] = spec.samples or usual
        return self.filled["samples"]

    def methods_and_steps(
        self, t0: Fraction, stop_when: dict[str, list[Side]]
    ) -> tuple[dict[str, Any], tuple[Fraction, ...], Aim | None]:
        """As they are given, or as an estimate chooses them for its aim."""
        spec = self.spec
        if not self.is_estimate:
            return self.methods(spec.methods or []), self.step_sizes(), None
        if not (self.built and self.sound and self.span):
            return self.methods(spec.methods or []), (), None
        self.filled["tolerance"] = spec.tolerance or tolerance.USUAL
        sides = [side for own in stop_when.values() for side in own]
        start = estimate.start(spec, self.built, self.memories, sides, t0, self.span)
        return self.methods(start.methods), start.step_sizes, start.aim

    def methods(self, specs: list[MethodSpec]) -> dict[str, Any]:
        """The integrators by label; None for each while the equation has mistakes."""
        found = dict[str, Integrator | None]()
        if len(specs) > limits.METHODS:
            self.findings.add(f"more than {limits.METHODS} methods. Use fewer.", "methods")
            return found
        for i, spec in enumerate(specs):
            with self.findings.at("methods", i):
                built = method.build(spec, self.sound)
                default = built.name + (f"_{spec.path}" if spec.path not in (None, "auto") else "")
                label = default if spec.label is None else spec.label
                _check_label(label)
                if label.casefold() in map(str.casefold, found):
                    raise InputError(f"{quote(label)} is listed twice. Give each its own `label`.")
                found[label] = (
                    integrator(self.sound, built, spec.path or "auto", self.has_area)
                    if self.sound
                    else None
                )
        return found

    def check_step(self, h: Fraction) -> None:
        if h <= 0:
            raise InputError("is not positive. Give a positive step size.")
        if self.span and h > self.span * (1 + Fraction(1, 10**14)):
            raise InputError(f"{float(h):g} is longer than the interval. Choose a smaller step.")
        if self.span and self.span / h > limits.STEPS:
            raise InputError(
                f"{float(h):g} takes more than {limits.STEPS:,} steps. Choose a larger step."
            )

    def step_sizes(self) -> tuple[Fraction, ...]:
        steps: list[Fraction] = []
        for i, text in enumerate((self.spec.step_sizes or [])[: limits.STEP_SIZES + 1]):
            with self.findings.at("step_sizes", i):
                for h in _halvings(text):
                    self.check_step(h)
                    if h in steps:
                        raise InputError(f"{float(h):g} is listed twice. Remove one.")
                    steps.append(h)
        if len(steps) > limits.STEP_SIZES:
            self.findings.add(f"more than {limits.STEP_SIZES} of them. Use fewer.", "step_sizes")
        elif len(steps) > 1 and self.spec.study == "simulate":
            message = "a simulate study has one step size. Choose one, or put them under `sweep`."
            self.findings.add(message, "step_sizes")
        return tuple(sorted(steps, reverse=True))

    def observables(self, t0: Fraction) -> ObservableReader | None:
        spec = self.spec
        if self.built is None or spec.study not in STUDY_KEYS["observables"]:
            return None
        assert spec.problem
        equation = self.built.equation
        scope = PathScope(
            scope=_scope(equation),
            memories=self.memories,
            processes=self.built.coefficients.processes,
            events=list(spec.stop_when),
            t0=t0,
            t_end=t0 + (self.span or 1),
        )
        reader = ObservableReader(scope)
        known = list(spec.reference.means) if spec.reference and spec.study == "convergence" else []
        usual = own_observables(spec.problem) or second_moments(equation)
        if self.is_estimate and spec.stop_when:
            usual = usual_for_stops(list(spec.stop_when))
        given = self.filled["observables"] = (
            known or usual if spec.observables is None else spec.observables
        )
        if usual and not 0 < len(given) <= limits.OBSERVABLES:
            self.findings.add(f"give 1 to {limits.OBSERVABLES:,} formulas.", "observables")
        for i, (name, text) in enumerate(by_name(given)[: limits.OBSERVABLES]):
            key: Key = ("observables", name if isinstance(given, dict) else i)
            with self.findings.at(*(("reference", "means", name) if given is known else key)):
                if name != text:
                    _check_label(name)
                if known and name not in known:
                    raise InputError(
                        f"has no entry under `reference.means`. {suggest(name, known)}"
                    )
                reader.read(name, text)
                if known and name in reader.profiles:
                    raise InputError("has a free index. Give a mean for each of its values.")
        if edges := self.built.guarded_edges:
            formulas = roots.guarded(reader.formulas.values(), edges)
            reader.formulas = dict(zip(reader.formulas, formulas, strict=True))
        return reader

    def check_bridges(self, t0: Fraction, steps: list[Fraction]) -> None:
        """Some observables need W between the steps, which not all noise has."""
        increments = self.filled.get("increments")
        if not increments or increments.law == "gaussian":
            return
        is_off_grid = any(
            x.mark is not None and x.mark - t0 != self.span and (x.mark - t0) % h
            for x in self.memories.numbers
            for h in steps
        )
        has_maximum = any(isinstance(x, Maximum) for x in self.memories.numbers)
        if is_off_grid or (has_maximum and increments.law == "discrete"):
            self.findings.add(
                "a running extreme or a time between the steps needs a Brownian path there. "
                "Use `increments: gaussian`, or times that are multiples of the step size.",
                "observables",
            )

    def stop_when(self) -> dict[str, list[Side]]:
        given, found = self.spec.stop_when, {}
        if len(given) > limits.CONDITIONS:
            self.findings.add(f"more than {limits.CONDITIONS} conditions. Use fewer.", "stop_when")
        elif given and self.sound:
            for name, text in given.items():
                with self.findings.at("stop_when", *[name] * (len(given) > 1 or name != "stop")):
                    _check_label(name)
                    read = site_condition if self.form.is_looped else condition
                    found[name] = read(text, _scope(self.sound), self.sound)
            if self.spec.increments.law == "discrete" or self.spec.increments.points:
                message = "needs a Brownian path between the steps. Use `increments: gaussian`."
                self.findings.add(message, "stop_when")
            if {*self.sound.problem.per_path} & {*nodes(self.sound.typical_ode.f, True)}:
                message = "does not go with both a cutoff and a random start. Remove `cutoff`."
                self.findings.add(message, "stop_when")
        return found

    def check_quantiles(self) -> None:
        levels = list(map(parse_number, self.spec.quantiles))
        if len(levels) > limits.QUANTILES:
            self.findings.add(f"more than {limits.QUANTILES} of them. Use fewer.", "quantiles")
        for i, p in enumerate(levels[: limits.QUANTILES]):
            if not 0 < float(p) < 1:
                message = f"{float(p):g} is not between 0 and 1. Write 0.05 for 5%."
                self.findings.add(message, "quantiles", i)
            elif p in levels[:i]:
                self.findings.add(f"{float(p):g} is listed twice. Remove one.", "quantiles", i)

    def reference(self, steps: tuple[Fraction, ...]) -> Reference:
        if self.spec.study not in STUDY_KEYS["reference"] or not (self.sound and steps):
            return None
        on_file = bool(self.spec.increments.file)
        found, self.filled["reference"] = references.build(
            self.spec.reference,
            self.sound,
            steps[-1],
            on_file,
            self.has_area,
            has_memories=bool(self.memories),
        )
        if isinstance(found, Means) and (
            self.spec.study != "convergence" or self.spec.expect.mean_square
        ):
            raise InputError("means give no mean-square error. Use another reference.", "means")
        if fine := references.fine_grid(found):
            self.check_step(fine.h)
            if fine.h > steps[-1]:
                raise InputError(
                    "is larger than a step size under test. Make it smaller.", "step_size"
                )
        return found

    def increments(self, steps: list[Fraction], reference: Reference) -> IncrementFile | None:
        spec = self.spec.increments
        law = spec.law or ("file" if spec.file else "discrete" if spec.points else "gaussian")
        if (law == "file") != bool(spec.file) or (spec.points and law != "discrete"):
            raise InputError("write gaussian, discrete, {points: N} or {file: PATH}.")
        noises = self.sound.wieners if self.sound else 1
        is_compared = self.spec.study in STUDY_KEYS["reference"] and not isinstance(
            reference, Means
        )
        if (
            law == "discrete"
            and is_compared
            and (
                references.fine_grid(reference)
                or noises > 1
                or (self.sound and self.sound.problem.start)
                or self.spec.study == "work_precision"
            )
        ):
            raise InputError(
                "discrete increments follow no Brownian path, so neither a fine-grid reference "
                "nor a mean-square error exists. Use a convergence study with `reference: {means: "
                "...}` or, for one noise and one x0, an exact solution."
            )
        filled = {"law": None if spec.file else law, "points": spec.points, "file": spec.file}
        self.filled["increments"] = IncrementsSpec.model_construct(None, **filled)
        if spec.file and steps and self.span and self.sound:
            return read_increments(self.folder / spec.file, self.span, steps, noises)
        return None

    def check_surfaces(self) -> None:
        for i, name in enumerate(self.spec.surfaces if self.sound else []):
            assert self.sound
            with self.findings.at("surfaces", i):
                if (
                    self.sound.problem.d != 3
                    or self.sound.is_clocked
                    or i > 2
                    or self.sound.problem.lattice.families
                ):
                    raise InputError("up to three are drawn, for three plain variables. Remove it.")
                method.check_invariant(self.sound.problem, name)

    def check_properties(self, names: Iterable[str]) -> None:
        known = ["symmetric", "symplectic", "volume", "poisson"]
        for name in names:
            if name.startswith("invariant:"):
                method.check_invariant(self.sound_problem, name.removeprefix("invariant:"))
            elif name not in known:
                raise InputError(
                    f"unknown property. {suggest(name, [*known, 'invariant:H'])}", name
                )

    def check_expect(self, labels: list[str]) -> None:
        complete = len(labels) == len(self.spec.methods or [])
        for kind, studies in _EXPECT_STUDIES.items():
            for name, wanted in getattr(self.spec.expect, kind).items():
                self.check_study(studies, "expect", kind)
                with self.findings.at("expect", kind, name):
                    if kind == "max_drift":
                        method.check_invariant(self.sound_problem, name)
                    elif complete and name.casefold() not in map(str.casefold, labels):
                        raise InputError(f"is not among the methods. {suggest(name, labels)}")
                    if kind == "mean_square" and self.spec.increments.law == "discrete":
                        raise InputError("discrete increments have no such error. Use `weak`.")
                    if isinstance(wanted, dict):
                        self.check_properties(wanted)
                    if isinstance(wanted, list):
                        band = [parse_number(text) for text in wanted]
                        if len(band) != 2 or band[0] > band[1]:
                            raise InputError("is no band. Write [lowest, highest].")
