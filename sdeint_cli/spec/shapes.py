"""From a document's raw data to a model: spelling of keys, shorthands, overrides, validation."""

import copy
from collections.abc import Mapping
from typing import Any, TypeVar

from pydantic import ValidationError

from sdeint_cli.errors import Findings, InputError, Key, quote, suggest
from sdeint_cli.spec.document import SINGULAR, fold
from sdeint_cli.spec.models import ProblemSpec, Section, Spec

S = TypeVar("S", bound=Section)
_SPELLINGS = SINGULAR | {"λ": "lambda", "σ": "sigma"}
_OTHER_WORDS = {"t": "t_end", "dt": "step_sizes", "h": "step_sizes", "paths": "samples", "y0": "x0"}


def _spelled(name: str, model: type[Section]) -> str | None:
    known = {fold(key): key for key in model.key_names()}
    return known.get(fold(name)) or known.get(_SPELLINGS.get(fold(name), ""))


def _unknown(name: str, model: type[Section]) -> str:
    if model is Spec and _spelled(name, ProblemSpec):
        return f"unknown key here. It belongs under `problem`: indent it, or set problem.{name}."
    if model is ProblemSpec and _spelled(name, Spec):
        return "unknown key here. It belongs at the top level, not indented."
    return f"unknown key. {suggest(_OTHER_WORDS.get(fold(name), name), model.key_names())}"


def tidy(data: Any, model: type[Section], findings: Findings, key: Key = ()) -> Any:
    """The data with keys in their one spelling, shorthands written out and unknown keys dropped."""
    if isinstance(data, str) and model.shorthand:
        data = {model.shorthand: data}
    if not isinstance(data, dict):
        return data
    result: dict[str, Any] = {}
    for name, value in data.items():
        spelled = _spelled(name, model)
        if spelled is None:
            findings.add(_unknown(name, model), *key, name)
            continue
        if spelled in result:
            findings.add(f"given twice, also as {quote(spelled)}. Keep one.", *key, name)
        if value is None and spelled == "description":
            continue
        if value is None:
            findings.add("has no value. Give one, or remove the key.", *key, spelled)
            continue
        if spelled == "methods":
            items = enumerate(value if isinstance(value, list) else [value])
            value = [
                tidy(x, model.sections[spelled], findings, (*key, spelled, i)) for i, x in items
            ]
        elif spelled in model.sections:
            value = tidy(value, model.sections[spelled], findings, (*key, spelled))
        result[spelled] = value
    return result


def assign(data: dict[str, Any], dotted: str, value: Any, findings: Findings) -> Key:
    """Set a dotted key in tidy data, which stays tidy. Returns the key."""
    key: list[str | int] = []
    place: Any = data
    model: type[Section] | None = Spec
    *path, _ = parts = dotted.split(".")
    for depth, part in enumerate(parts):
        step: str | int = part
        if isinstance(place, list):
            if not (part.isdecimal() and len(part) < 9 and 1 <= int(part) <= len(place)):
                raise InputError(f"{quote(part)} is no entry of this list. Use 1 to {len(place)}.")
            step = int(part) - 1
        elif model:
            step = _spelled(part, model) or ""
            if not step:
                raise InputError(f"{quote(part)}: {_unknown(part, model)}")
            model = model.sections.get(step)
        key.append(step)
        if depth == len(path):
            place[step] = copy.deepcopy(value)
        else:
            if isinstance(place, dict):
                place.setdefault(step, {})
            if not isinstance(place := place[step], dict | list):
                raise InputError(f"{quote(part)} is one value and has no keys. Set it whole.")
    tidied = tidy(data, Spec, findings)
    data.clear()
    data.update(tidied)
    return tuple(key)


def validate(data: Any, model: type[S], findings: Findings, key: Key = ()) -> S:
    """The model of all that is well formed in tidy data; the rest goes to the findings."""
    data = copy.deepcopy(data)
    while True:
        try:
            return model.model_validate(data)
        except ValidationError as error:
            for detail in (details := error.errors()):
                findings.add(_explain(detail), *key, *detail["loc"])
            before = copy.deepcopy(data)
            for detail in details:
                _drop(data, detail["loc"])
            if data == before:
                data = {}


def _explain(detail: Mapping[str, Any]) -> str:
    if detail["type"] == "value_error":
        return str(detail["ctx"]["error"])
    if detail["type"] in ("dict_type", "model_type"):
        return "expected keys with values here. Write them out as `key: value`, with the space."
    return f"{detail['msg']}. Check the value."


def _drop(data: Any, location: Key) -> None:
    """Remove the innermost key on the way to a bad value."""
    holder, name = None, None
    for part in location:
        if isinstance(data, dict) and isinstance(part, int):  # a lone value that stood for a list
            break
        if isinstance(data, dict) and part not in data:  # dropped already
            return
        if isinstance(data, dict):
            holder, name = data, part
        elif not (isinstance(data, list) and isinstance(part, int)):
            break
        data = data[part]
    if holder is not None:
        del holder[name]
