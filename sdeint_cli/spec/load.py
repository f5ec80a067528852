"""A spec from a file, a packaged example or Python data; overrides and sweeps."""

import copy
import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from sdeint_cli import limits
from sdeint_cli.errors import Findings, InputError, SpecError, quote
from sdeint_cli.examples import find_spec
from sdeint_cli.spec import document, forms
from sdeint_cli.spec.document import Document
from sdeint_cli.spec.experiment import Experiment
from sdeint_cli.spec.models import Spec
from sdeint_cli.spec.resolve import check_folder_name
from sdeint_cli.spec.schemes import include_files
from sdeint_cli.spec.shapes import assign, tidy, validate


@dataclass(frozen=True)
class Combination:
    values: dict[str, str]  # by dotted key, as text
    experiment: Experiment | SpecError


@dataclass(frozen=True)
class Sweep:
    name: str
    data: dict[str, Any]
    combinations: list[Combination]


def load(
    source: str | Path | Mapping[str, Any], settings: Sequence[str] = ()
) -> Experiment | Sweep:
    """Raises SpecError with every mistake. `settings` are KEY=VALUE, as for --set."""
    if isinstance(source, Mapping):
        spec, stem = Document("spec", Path(), document.from_python(source)), "experiment"
    else:
        path = find_spec(source)
        spec, stem = document.read(path), path.stem
    if not isinstance(spec.data, dict):
        message = "holds no keys. `sdeint-cli init` writes a spec to start from."
        raise spec.fail([InputError(message)])
    spec.data = tidy(spec.data, Spec, spec.findings)
    for setting in settings:
        _apply_setting(spec, setting)
    swept = spec.data.get("sweep")
    if not (isinstance(swept, dict) and any(document.fold(x).endswith(".file") for x in swept)):
        include_files(spec)
    return _sweep(spec, stem) if spec.data.get("sweep") else _experiment(spec, stem)


def _apply_setting(spec: Document, setting: str) -> None:
    dotted, equals, text = setting.partition("=")
    place = f"--set {quote(setting)}"
    if not equals:
        raise SpecError.about(place, "has no '='. Write KEY=VALUE, such as samples=1000.")
    value = document.parse(text, place, Path())
    if value.findings:
        raise value.fail(value.findings)
    try:
        spec.overrides[assign(spec.data, dotted.strip(), value.data, spec.findings)] = place
    except InputError as error:
        raise SpecError.about(place, str(error)) from None


def _experiment(spec: Document, stem: str) -> Experiment:
    include_files(spec)  # a sweep may have named more
    findings = Findings(spec.findings)
    model = validate(spec.data, Spec, findings)
    malformed = len(findings)
    experiment = forms.resolve(model, stem, spec.folder, findings)
    if experiment is None:
        # A value that was dropped as malformed would be reported again as missing.
        dropped = [error.key for error in findings[:malformed]]
        later = [e for e in findings[malformed:] if not any(_follows(e, key) for key in dropped)]
        raise spec.fail([*findings[:malformed], *later])
    return experiment


def _follows(error: InputError, dropped: tuple) -> bool:
    return dropped[: len(error.key)] == error.key or dropped == ("study",) and "study" in str(error)


def _sweep(spec: Document, stem: str) -> Sweep:
    findings = Findings(spec.findings)
    head = validate({k: v for k, v in spec.data.items() if k in ("name", "sweep")}, Spec, findings)
    name, axes = stem if head.name is None else head.name, head.sweep
    with findings.at("name"):
        check_folder_name(name)
    if not 0 < math.prod(map(len, axes.values())) <= limits.COMBINATIONS:
        findings.add(f"give 1 to {limits.COMBINATIONS:,} combinations.", "sweep")
    for dotted in axes:
        if document.fold(dotted.split(".")[0]) in ("name", "sweep"):
            findings.add("cannot be swept. Remove it.", "sweep", dotted)
    if len(findings) > len(spec.findings):
        raise spec.fail(findings)
    combinations = [
        _combination(spec, stem, dict(zip(axes, values, strict=True)))
        for values in itertools.product(*axes.values())
    ]
    errors = [c.experiment for c in combinations if isinstance(c.experiment, SpecError)]
    if len(errors) == len(combinations):
        raise errors[0]
    data, increments = spec.data | {"name": name}, spec.data.get("increments")
    if isinstance(increments, dict) and isinstance(increments.get("file"), str):
        data["increments"] = {"file": str((spec.folder / increments["file"]).resolve())}
    return Sweep(name, data, combinations)


def _combination(base: Document, stem: str, values: dict[str, Any]) -> Combination:
    data = {key: copy.deepcopy(value) for key, value in base.data.items() if key != "sweep"}
    spec = Document(base.source, base.folder, data, dict(base.lines), Findings(base.findings))
    spec.overrides = base.overrides
    for dotted, value in values.items():
        with spec.findings.at("sweep", dotted):
            key = assign(data, dotted, value, spec.findings)
            if line := base.lines.get(("sweep", dotted)):
                spec.lines = {k: n for k, n in spec.lines.items() if k[: len(key)] != key}
                spec.lines[key] = line
    texts = {key: _one_line(value) for key, value in values.items()}
    try:
        return Combination(texts, _experiment(spec, stem))
    except SpecError as error:
        return Combination(texts, error)


def _one_line(value: Any) -> str:
    if isinstance(value, str):
        return value
    text = yaml.safe_dump(value, default_flow_style=True, width=math.inf, allow_unicode=True)
    return text.strip().replace("'", "")
