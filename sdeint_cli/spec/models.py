"""The keys of a spec and the shapes of their values. Formulas stay text here."""

import re
from collections.abc import Callable
from typing import Annotated, Any, ClassVar, Literal, TypeVar, get_args

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, WithJsonSchema

from sdeint_cli import limits
from sdeint_cli.algebra.parser import parse_number
from sdeint_cli.errors import InputError, quote, suggest
from sdeint_cli.spec.document import fold
from sdeint_cli.spec.tolerance import Tolerance

T = TypeVar("T")

_FILE_OPTIONS = ("file", "column", "directed", "nodes")


def _text(value: Any) -> str:
    if callable(value):
        raise InputError("is a Python function. Give a formula here, or use sdeint_cli.solve.")
    if not isinstance(value, str):
        found = "nothing" if value is None else "a list" if isinstance(value, list) else "keys"
        raise InputError(f"expected one value but found {found}. Write one, in quotes if need be.")
    return value.strip()


def _number(value: Any) -> str:
    parse_number(_text(value))
    return _text(value)


def _tolerance(value: Any) -> str:
    Tolerance.read(_text(value))
    return _text(value)


def _whole(least: int, most: int) -> Callable[[Any], int]:
    def check(value: Any) -> int:
        number = parse_number(_text(value))
        if number.denominator != 1 or not least <= number <= most:
            raise InputError(
                f"{quote(value)} will not do. Give a whole number, {least} to {most:,}."
            )
        if value.strip()[-4:] == ".000" and len(value.strip()) < 8:
            raise InputError(f"the point in {quote(value)} may mark thousands. Leave it out.")
        return int(number)

    return check


def _flag(value: Any) -> bool:
    word = fold(_text(value))
    if word not in ("true", "yes", "on", "false", "no", "off"):
        raise InputError(f"{quote(value)} is neither true nor false. Write one of them.")
    return word in ("true", "yes", "on")


def _keyword(choices: Any) -> BeforeValidator:
    def check(value: Any) -> str:
        value = fold(_text(value)).replace("ô", "o").replace("ō", "o")  # Itô
        if value not in get_args(choices):
            raise InputError(f"unknown value {quote(value)}. {suggest(value, get_args(choices))}")
        return value

    return BeforeValidator(check)


def _boundary(value: Any) -> str:
    word = fold(_text(value))
    if word not in get_args(Boundary):
        raise InputError(
            f"unknown value {quote(word)}. On a lattice, `periodic`, `zero` or `no_flux` says "
            "what x[i] is beyond the range of i. None confines the value of a variable: "
            "reflecting walls are not solved here, and `stop_when` gives an absorbing one."
        )
    return word


def _as_list(value: Any) -> list[Any]:
    if isinstance(value, str) and re.fullmatch(r"[^()[]*,(?![0-9])[^()]*", value):
        raise InputError(f"a list needs brackets. Write {quote(f'[{value}]')}.")
    return value if isinstance(value, list) else [value]


def _auto_or_count(value: Any) -> int | str:
    return "auto" if fold(_text(value)) == "auto" else _whole(1, limits.STEPS)(value)


def _diffusion(value: Any) -> list[str | list[str]]:
    return [list(map(_text, x)) if isinstance(x, list) else _text(x) for x in _as_list(value)]


def _text_or_file(value: Any) -> str | dict[str, str]:
    if not isinstance(value, dict):
        return _text(value)
    entry = {fold(key): _text(x) for key, x in value.items()}
    for key in entry.keys() - _FILE_OPTIONS:
        raise InputError(f"unknown key {quote(key)}. {suggest(key, _FILE_OPTIONS)}")
    if "file" not in entry:
        raise InputError("expected one value but found keys. Write one, or {file: PATH}.")
    if "directed" in entry:
        entry["directed"] = str(_flag(entry["directed"])).lower()
    return entry


def _start(value: Any) -> list[str] | dict[str, str | dict[str, str]]:
    if isinstance(value, dict):
        return {name: _text_or_file(x) for name, x in value.items()}
    return list(map(_text, _as_list(value)))


def _observables(value: Any) -> list[str] | dict[str, str]:
    """A list of `name: formula` entries means the same as one mapping."""
    entries = _as_list(value)
    if not any(isinstance(entry, dict) for entry in entries):
        return list(map(_text, entries))
    named: dict[str, str] = {}
    for entry in entries:
        for name, text in entry.items() if isinstance(entry, dict) else [(_text(entry), entry)]:
            if name in named:
                raise InputError(f"{quote(name)} is listed twice. Remove one.")
            named[name] = _text(text)
    return named


def _conditions(value: Any) -> dict[str, str]:
    if isinstance(value, dict):
        return {name: _text(x) for name, x in value.items()}
    texts = list(map(_text, _as_list(value)))
    return {"stop": texts[0]} if len(texts) == 1 else {text: text for text in texts}


_ANY = WithJsonSchema({"type": ["string", "number", "array", "object"]})
_SCALAR = WithJsonSchema({"type": ["string", "number", "boolean"]})
Text = Annotated[str, BeforeValidator(_text), _SCALAR]
Number = Annotated[str, BeforeValidator(_number), _SCALAR]
TextOrFile = Annotated[
    str | dict[str, str],
    BeforeValidator(_text_or_file),
    WithJsonSchema({"type": ["string", "number", "boolean", "object"]}),
]
Flag = Annotated[bool, BeforeValidator(_flag)]


class _OneOrMore:
    def __get_pydantic_json_schema__(self, schema: Any, handler: Any) -> Any:
        many = handler(schema)
        return {"anyOf": [many, many["items"]]}


Several = Annotated[list[T], BeforeValidator(_as_list), _OneOrMore()]
StudyName = Literal["convergence", "simulate", "estimate", "geometry", "work_precision"]
Sampling = Literal["random", "sobol"]
Fit = Literal["auto", "all"]
PrecisionName = Literal["double", "extended"]
Save = Literal["statistics", "paths"]
Calculus = Literal["ito", "stratonovich"]
Noise = Literal["shared", "diagonal"]
NoiseKind = Literal["additive", "diagonal", "commutative", "general"]
NoisePathName = Literal["auto", "linear", "strang", "high_order", "weak2", "maruyama"]
Boundary = Literal["periodic", "zero", "no_flux"]
Law = Literal["gaussian", "discrete", "file"]
Verdict = Literal["yes", "no", "undecided"]


class Section(BaseModel):
    """A mapping with fixed keys. Every key has a default, so that checking can go on without it."""

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)
    shorthand: ClassVar[str | None] = None  # the key that a lone value stands for
    sections: ClassVar[dict[str, type["Section"]]] = {}

    @classmethod
    def key_names(cls) -> list[str]:
        return [field.alias or name for name, field in cls.model_fields.items()]

    @classmethod
    def __get_pydantic_json_schema__(cls, schema: Any, handler: Any) -> Any:
        mapping = handler(schema)
        return {"anyOf": [mapping, {"type": "string"}]} if cls.shorthand else mapping


def _key(description: str, default: Any = None, **options: Any) -> Any:
    if isinstance(default, BaseModel):  # an empty section, which the schema need not show
        return Field(default_factory=lambda: default, description=description)
    return Field(default, description=description, **options)


class ProblemSpec(Section):
    shorthand = "name"
    name: Text | None = _key("A built-in problem, which the other keys then change.")
    description: Text | None = _key("A line for lists and reports.")
    equations: Several[Text] | None = _key("One for each variable, such as dx = -x dt + dW.")
    variables: Several[Text] | None = _key("The names of the state's components.")
    parameters: dict[str, TextOrFile] = _key("Named constants; for a[i] also {file: PATH}.", {})
    indices: dict[str, Text] = _key("The range of each index in x[i], such as 1..N.", {})
    boundary: Annotated[Boundary, BeforeValidator(_boundary)] | None = _key(
        "What x[i] is beyond its range."
    )
    f: Several[Text] | None = _key("The field, one formula for each variable.")
    hamiltonian: Text | None = _key("H, for the field f = B∇H.")
    structure: Several[Several[Text]] | None = _key("canonical, or the rows of the matrix B.")
    drift: Several[Text] | None = _key("The dt term of an SDE as textbooks write it.")
    diffusion: Annotated[list[str | list[str]], BeforeValidator(_diffusion), _ANY] | None = _key(
        "Its dW term: a formula or a row of formulas for each variable."
    )
    noise: Annotated[Noise, _keyword(Noise)] | None = _key(
        "For a flat diffusion: one W for all variables, or one for each."
    )
    noise_hamiltonians: Several[Text] | None = _key("H_1, H_2, ...: noise j has the field B∇H_j.")
    correlation: Several[Several[Text]] | None = _key("Of two noises, or the whole matrix.")
    solution: Several[Text] | None = _key("The exact solution, in t and W.")
    calculus: Annotated[Calculus, _keyword(Calculus)] | None = _key("How to read the dW term.")
    invariants: dict[str, Text] = _key("Conserved quantities by name.", {})
    splitting: Several[Several[Text]] | None = _key("Fields whose sum is f.")
    cutoff: Text = _key("true, or an invariant's name, for the smooth cutoff.", "false")
    x0: (
        Annotated[list[str] | dict[str, str | dict[str, str]], BeforeValidator(_start), _ANY] | None
    ) = _key("The state at t0.")
    lam: Text | None = _key("λ in f(X)(λ dt + σ∘dW); 1 by default.", alias="lambda")
    sigma: Text | None = _key("σ in f(X)(λ dt + σ∘dW).")

    @property
    def has_flat_diffusion(self) -> bool:
        return self.diffusion is not None and all(isinstance(x, str) for x in self.diffusion)


class TableauSpec(Section):
    A: Several[Several[Number]] | None = _key("The rows of the matrix.")
    b: Several[Number] | None = _key("The weights.")
    c: Several[Number] | None = _key("The nodes; only checked against the row sums.")


class OrderSpec(Section):
    mean_square: Number | None = _key("The mean-square order.")
    weak: Number | None = _key("The weak order.")


class MethodSpec(Section):
    shorthand = "name"
    sections = {"tableau": TableauSpec, "order": OrderSpec}
    name: Text | None = _key("A built-in method.")
    tableau: TableauSpec | None = _key("Your own Runge–Kutta method.")
    scheme: Several[Text] | None = _key("Your own scheme: assignments that end with x_new.")
    calculus: Annotated[Calculus, _keyword(Calculus)] | None = _key(
        "The form of a and b that the scheme is for."
    )
    noise: Annotated[NoiseKind, _keyword(NoiseKind)] | None = _key(
        "The widest kind of noise that the scheme is made for; general by default."
    )
    order: OrderSpec | None = _key("The scheme's orders on that noise.")
    order_for: dict[str, OrderSpec] = _key("Its orders on other kinds of noise.", {})
    description: Text | None = _key("What the scheme is, and its source.")
    file: Text | None = _key("A file with a scheme's keys or a tableau, from the spec's folder.")
    compose: Annotated[int, BeforeValidator(_whole(2, limits.COMPOSED_ORDER))] | None = _key(
        "Raise a symmetric method to this order."
    )
    project: Several[Text] = _key("Invariants to project onto after each step.", [])
    symmetric: Flag = _key("Use the symmetric projection.", False)
    path: Annotated[NoisePathName, _keyword(NoisePathName)] | None = _key(
        "How the noise of a step is cut into straight pieces; auto by default."
    )
    label: Text | None = _key("The name in tables and plots.")


class ReferenceSpec(Section):
    shorthand = "method"
    sections = {"method": MethodSpec}
    method: MethodSpec | None = _key("exact, or a method.")
    step_size: Number | None = _key("The method's step size.")
    means: dict[str, Number] = _key("Known expectations at t_end, by observable.", {})


class IncrementsSpec(Section):
    shorthand = "law"
    law: Annotated[Law, _keyword(Law)] | None = _key("gaussian or discrete.")
    points: Annotated[int, BeforeValidator(_whole(1, limits.DISCRETE_POINTS))] | None = _key(
        "How many values a discrete increment takes; by default as few as each method needs."
    )
    file: Text | None = _key("ΔW on the finest grid, one row for each sample.")


class ExpectSpec(Section):
    mean_square: dict[str, Several[Number]] = _key("For each method, a band for the order.", {})
    weak: dict[str, Several[Number]] = _key("The same for the order of every observable.", {})
    max_drift: dict[str, Number] = _key("For each invariant, a bound on its drift.", {})
    holds: dict[str, dict[str, Annotated[Verdict, _keyword(Verdict), _SCALAR]]] = _key(
        "For each method, the verdicts on its geometric properties.", {}
    )


class Spec(Section):
    """An experiment for sdeint-cli."""

    sections = {
        "problem": ProblemSpec,
        "methods": MethodSpec,
        "reference": ReferenceSpec,
        "increments": IncrementsSpec,
        "expect": ExpectSpec,
    }
    name: Text | None = _key("The result folder's name; by default the file's stem.")
    description: Text | None = _key("A line for lists and reports.")
    study: Annotated[StudyName, _keyword(StudyName)] = _key("What to measure.", "convergence")
    problem: ProblemSpec | None = _key("A built-in problem's name, or formulas.")
    methods: Several[MethodSpec] | None = _key("Names, or mappings with options.")
    step_sizes: Several[Text] | None = _key("A list, or halvings such as 2^-7 .. 2^-11.")
    t0: Number = _key("The start time.", "0")
    t_end: Number | None = _key("The end time.")
    samples: Annotated[int, BeforeValidator(_whole(1, limits.SAMPLES)), _SCALAR] | None = _key(
        "The number of paths; 1000 by default."
    )
    seed: Annotated[int, BeforeValidator(_whole(0, 2**63 - 1)), _SCALAR] = _key(
        "Chooses the paths.", 1
    )
    sampling: Annotated[Sampling, _keyword(Sampling)] | None = _key(
        "convergence: random, or sobol for evenly spread paths."
    )
    tolerance: Annotated[str, BeforeValidator(_tolerance), _SCALAR] | None = _key(
        "estimate: how far the interval may reach, as a number or a share such as 0.1%."
    )
    budget: Annotated[int, BeforeValidator(_whole(1, limits.BUDGET)), _SCALAR] | None = _key(
        "estimate: the most path-steps to spend; by default a few minutes' worth."
    )
    reference: ReferenceSpec | None = _key("exact, solution, {method, step_size} or {means}.")
    observables: (
        Annotated[list[str] | dict[str, str], BeforeValidator(_observables), _ANY] | None
    ) = _key("Formulas g, as a list or by name; the second moments by default.")
    fit: Annotated[Fit, _keyword(Fit)] = _key("Whether to leave out unreliable points.", "auto")
    increments: IncrementsSpec = _key(
        "gaussian, discrete, or {file: PATH}.", IncrementsSpec.model_construct()
    )
    precision: Annotated[PrecisionName, _keyword(PrecisionName)] = _key(
        "16 or 30 digits.", "double"
    )
    save: Annotated[Save, _keyword(Save)] = _key("simulate: whether to keep paths.", "statistics")
    save_every: Annotated[int | str, BeforeValidator(_auto_or_count)] = _key(
        "simulate: keep every K-th time.", "auto"
    )
    stop_when: Annotated[dict[str, str], BeforeValidator(_conditions), _ANY] = _key(
        "A condition such as abs(x) >= 1 that stops a path, or several by name.", {}
    )
    quantiles: Several[Number] = _key("simulate: levels such as [0.05, 0.5, 0.95].", [])
    surfaces: Several[Text] = _key("simulate: invariants whose level sets to draw in 3D.", [])
    target_error: Number | None = _key("work_precision: find the cheapest way to this error.")
    allow_failures: Flag = _key("Accept results that are conditional on survival.", False)
    expect: ExpectSpec = _key("What must hold for exit status 0.", ExpectSpec.model_construct())
    sweep: dict[str, Several[Any]] = _key("Dotted keys, each with a list of values.", {})

    @property
    def a_study(self) -> str:
        return f"{'an' if self.study == 'estimate' else 'a'} {self.study} study"
