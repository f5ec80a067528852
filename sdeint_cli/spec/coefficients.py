"""The drift, the diffusion and the correlation, from any of the ways to type them."""

from collections.abc import Sequence
from typing import NamedTuple

from sdeint_cli import limits
from sdeint_cli.algebra.calculus import variables_in
from sdeint_cli.algebra.differentials import Equations
from sdeint_cli.algebra.formula import ZERO, Formula, constant_value, lift
from sdeint_cli.algebra.noises import Noise, check_powers, numbered, ordered, processes
from sdeint_cli.algebra.sites import Layout
from sdeint_cli.algebra.sparse import Sparse
from sdeint_cli.algebra.terms import Terms
from sdeint_cli.errors import InputError
from sdeint_cli.problems.correlation import Correlation
from sdeint_cli.problems.looped.channels import Channels
from sdeint_cli.problems.problem import Column, Field
from sdeint_cli.spec.formulas import FormulaReader


class Shown(NamedTuple):
    """The equations of a looped lattice, for a reader."""

    sides: dict[str, Terms]  # templates, by a head such as x[i]
    noises: list[str]  # the first few, and the last


class TypedTerms(NamedTuple):
    """dX = drift dt + Σ columns[j] dW_j, in the calculus in which it was typed."""

    drift: Field
    columns: Sequence[Column]  # one for each noise, and at least one
    calculus: str | None
    named: tuple[Noise, ...] = ()  # the noise of each column, if the equation names them
    channels: Channels | None = None  # of a looped lattice, which has a column for each
    shown: Shown | None = None

    @property
    def noises(self) -> tuple[Noise, ...]:
        return self.named or numbered(len(self.columns))

    @property
    def processes(self) -> dict[str, int]:
        """The columns by the names of their Wiener processes, where they have a single one."""
        found = processes(self.noises)
        layout = self.channels.layout if self.channels else Layout()
        return {name: j for name, j in found.items() if layout.size(j) == 1}


def from_equations(formulas: FormulaReader) -> TypedTerms:
    spec, findings, d = formulas.spec, formulas.findings, formulas.d
    reader, sides, failed = Equations(formulas.scope), list[tuple[int, Terms]](), set[int]()
    for text, i, at in formulas.each(spec.equations) if len(formulas.variables) == d else []:
        if i not in failed:
            failed.add(i)
            with findings.at("equations", i):
                sides.append((i, reader.right_side(text, at)))
                failed.remove(i)
    if formulas.time is None and "t" in formulas.variables:
        findings.add("dt = ... would define the time. Rename that variable.", "equations")
    fields: dict[Noise | None, dict[int, Formula]] = {}
    for row, (_, side) in sorted(enumerate(sides), key=lambda item: item[1][0]):  # as typed
        for differential, x in side.items():
            entries = fields.setdefault(differential.noise, {})
            entries[row] = lift(entries.get(row, ZERO) + x)
    drift = tuple(Sparse(d, fields.get(None, {})))
    noises = ordered([noise for noise in fields if noise])
    if len(noises) > limits.NOISES:
        raise InputError(f"more than {limits.NOISES:,} noises. Use fewer.", "equations")
    if not failed:
        with findings.at("equations"):
            check_powers(noises, reader.stand_ins.raised)
    columns = [Sparse(d, dict(sorted(fields[x].items()))) for x in noises] or [Sparse(d, {})]
    return TypedTerms(drift, columns, calculus_of(formulas, sides), named=tuple(noises))


def calculus_of(formulas: FormulaReader, sides: Sequence[tuple[int, Terms]]) -> str | None:
    """The spec's, unless the right sides have a ∘. Each comes with the number of its line."""
    calculus = formulas.spec.calculus
    findings = formulas.findings
    if not any(x.is_circled for _, side in sides for x in side):
        return calculus
    if calculus == "ito":
        findings.add("is ito, but ∘dW says Stratonovich. Remove one of the two.", "calculus")
    for i, side in sides if calculus is None else []:
        unmarked = [x for key, x in side.items() if key.noise and not key.is_circled]
        if variables_in(unmarked) - {formulas.d}:
            message = "has ∘ before some dW only. Add the others, or `calculus: stratonovich`."
            findings.add(message, "equations", i)
    return "stratonovich"


def from_drift_and_diffusion(formulas: FormulaReader) -> TypedTerms:
    spec, d = formulas.spec, formulas.d
    drift, given = formulas.field(spec.drift, "drift"), spec.diffusion
    if given is None or (spec.has_flat_diffusion and (d > 1 or len(given) == 1)):
        flat = formulas.field(["0"] * d if given is None else list(map(str, given)), "diffusion")
        own = [Sparse(d, {j: x}) for j, x in enumerate(flat)]
        return TypedTerms(drift, own if spec.noise == "diagonal" else [flat], spec.calculus)
    entries = formulas.each([given] if spec.has_flat_diffusion else given, "diffusion")
    rows = [x.text if isinstance(x.text, list) else [x.text] for x in entries]
    if len({*map(len, rows)}) != 1 or not 0 < len(rows[0]) <= limits.NOISES:
        message = (
            f"needs rows of one length, with a formula for each of 1 to {limits.NOISES:,} noises. "
            "Write out the zeros."
        )
        raise InputError(message, "diffusion")
    if spec.noise == "diagonal" or (spec.noise and len(rows[0]) > 1):
        formulas.findings.add(
            "is for a flat list under `diffusion`, not a matrix. Remove it.", "noise"
        )
    columns = [
        tuple(
            formulas.formula(row[j], "diffusion", x.key, j, at=x.at)
            for x, row in zip(entries, rows, strict=True)
        )
        for j in range(len(rows[0]))
    ]
    return TypedTerms(drift, columns, spec.calculus)


def correlation(formulas: FormulaReader, m: int) -> Correlation:
    rows = formulas.spec.correlation
    if rows is None:
        return {}
    if m == 2 and len(rows) == 1 == len(rows[0]):
        rows = [["1", rows[0][0]], [rows[0][0], "1"]]
    if m == 1 or [len(row) for row in rows] != [m] * m:
        shape = (
            f"Give {m} rows of {m} entries{', or one number' * (m == 2)}."
            if m > 1
            else "Remove it."
        )
        raise InputError(
            f"does not fit the equation, which has {m} noise(s). {shape}", "correlation"
        )
    entries: dict[tuple[int, int], Formula] = {
        (j, k): formulas.fixed(text, "correlation", j, k)
        for j, row in enumerate(rows)
        for k, text in enumerate(row)
    }
    values = {index: constant_value(x, formulas.values) for index, x in entries.items()}
    for (j, k), value in values.items() if not formulas.findings else ():
        if value != (1 if j == k else values[k, j]):
            message = (
                "must be symmetric, with ones on the diagonal. For a covariance, "
                "put the standard deviations into the equations."
            )
            raise InputError(message, "correlation", j)
    return {(j, k): x for (j, k), x in entries.items() if j != k and x is not ZERO}
