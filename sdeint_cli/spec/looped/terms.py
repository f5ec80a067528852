"""The drift and the channels of a looped lattice."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from sdeint_cli import limits
from sdeint_cli.algebra.differentials import Equations
from sdeint_cli.algebra.formula import ZERO, Formula, lift, table
from sdeint_cli.algebra.lattice import needs_writing_out
from sdeint_cli.algebra.noises import Noise, check_powers
from sdeint_cli.algebra.numbers import apply
from sdeint_cli.algebra.parser import reading
from sdeint_cli.algebra.sparse import Sparse
from sdeint_cli.algebra.terms import Differential, Terms
from sdeint_cli.problems.looped.channels import Channel, Channels
from sdeint_cli.spec.coefficients import Shown, TypedTerms, calculus_of
from sdeint_cli.spec.looped.lines import Line
from sdeint_cli.spec.looped.noises import Processes, Use
from sdeint_cli.spec.looped.reader import LoopReader

_DT = Differential(None)


class _Read(NamedTuple):
    """One equation."""

    variable: int
    line: Line
    templates: Terms
    side: Terms  # over the sites


class _Term(NamedTuple):
    """coefficient·dW in the equations of one variable."""

    variable: int
    noise: Noise
    coefficient: Formula
    channel: Channel


def shared_noise(count: int = 1) -> Channels:
    each = (Channel(np.array([j]), is_used=np.ones(1, dtype=bool)) for j in range(count))
    return Channels(tuple(each), wieners=count)


def from_drift_and_diffusion(formulas: LoopReader) -> TypedTerms:
    spec = formulas.spec
    if spec.diffusion is not None and not spec.has_flat_diffusion:
        raise needs_writing_out("a matrix under `diffusion`")
    drift = formulas.field(spec.drift, "drift")
    texts = ["0"] * formulas.typed if spec.diffusion is None else list(map(str, spec.diffusion))
    flat = formulas.field(texts, "diffusion")
    if spec.noise != "diagonal":
        return TypedTerms(drift, [flat], spec.calculus, channels=shared_noise())
    layout = formulas.layout
    rows = np.arange(layout.rows(formulas.d))
    spans = [rows[layout.span(j)] for j in range(formulas.d)]
    each = tuple(Channel(own, is_used=np.ones(len(own), dtype=bool)) for own in spans)
    columns = [Sparse(formulas.d, {j: x}) for j, x in enumerate(flat)]
    return TypedTerms(drift, columns, spec.calculus, channels=Channels(each, len(rows)))


def from_equations(formulas: LoopReader) -> TypedTerms:
    reader = Equations(formulas.scope)
    read = _equations(formulas, reader)
    if formulas.findings:
        raise formulas.findings.pop()
    drift = tuple(
        own.joined(formulas.lattice, [x.side.get(_DT, ZERO) for x in read if x.variable == j])
        for j, own in enumerate(formulas.lines)
    )
    read.sort(key=lambda x: x.line.key)  # as typed
    uses = {}
    for k, own in enumerate(read):
        with formulas.findings.at("equations", own.line.key):
            for x in filter(lambda x: x.noise, own.side):
                if (use := Use.of(formulas.lattice, x, own.line)).exists.any():
                    uses[k, x] = use
    processes = Processes(list(uses.values()), formulas.layout.rows(formulas.d))
    with formulas.findings.at("equations"):
        check_powers([use.kind for use in uses.values()], reader.stand_ins.raised)
    terms = _by_channel(_terms(formulas, read, uses, processes))
    if len(terms) > limits.NOISES_IN_A_SUM:
        raise needs_writing_out(f"an equation with more than {limits.NOISES_IN_A_SUM} noises")
    columns = [_column(own, formulas.d) for own in terms]
    channels = Channels(tuple(map(_channel, terms)), processes.count)
    return TypedTerms(
        drift=drift,
        columns=columns or [Sparse(formulas.d, {})],
        calculus=calculus_of(formulas, [(int(x.line.key), x.side) for x in read]),
        named=tuple(own[0].noise for own in terms),
        channels=channels if terms else shared_noise(),
        shown=Shown(
            sides={"".join(x.line.head.split()): x.templates for x in read},
            noises=processes.some_names(),
        ),
    )


def _equations(formulas: LoopReader, reader: Equations) -> list[_Read]:
    texts = formulas.spec.equations or []
    found = []
    for j, own in enumerate(formulas.lines):
        for line in own.lines:
            text = texts[int(line.key)]
            with formulas.findings.at("equations", line.key):
                templates = reader.right_side(text, line.at)
                with reading(text):
                    side = {k: formulas.lattice.closed(x, line.at) for k, x in templates.items()}
                found.append(_Read(variable=j, line=line, templates=templates, side=side))
    return found


def _terms(
    formulas: LoopReader,
    read: list[_Read],
    uses: dict[tuple[int, Differential], Use],
    processes: Processes,
) -> list[_Term]:
    """The lines of a family hold at different sites, so their like noises make one term."""
    counts = Counter[tuple]()
    found: dict[tuple, _Term] = {}
    for (k, differential), use in uses.items():
        own = read[k]
        counts[k, use.kind] += 1
        key = own.variable, use.kind, counts[k, use.kind]
        assert differential.noise
        term = _Term(
            variable=own.variable,
            noise=differential.noise,
            coefficient=own.side[differential],
            channel=Channel(processes.numbers(use), is_used=use.exists),
        )
        earlier = found.get(key)
        if not use.exists.all():
            other = earlier.coefficient if earlier else ZERO
            x = lift(apply("if_positive", table(use.exists), term.coefficient, other))
            term = term._replace(coefficient=formulas.lattice.closed(x, {}))
        if earlier:
            places = np.where(use.exists, term.channel.places, earlier.channel.places)
            term = term._replace(channel=Channel(places, use.exists | earlier.channel.is_used))
        found[key] = term
    return list(found.values())


def _by_channel(terms: list[_Term]) -> list[list[_Term]]:
    """In the order of their first processes."""
    found: dict[bytes, list[_Term]] = {}
    for term in terms:
        places, is_used = term.channel.places, term.channel.is_used
        used = places[is_used]
        if (used == used[0]).all():
            term = term._replace(channel=Channel(used[:1], is_used=np.ones(1, dtype=bool)))
        found.setdefault(term.channel.places.tobytes(), []).append(term)
    return sorted(found.values(), key=lambda own: own[0].channel.places.min())


def _channel(terms: list[_Term]) -> Channel:
    is_used = np.any([term.channel.is_used for term in terms], axis=0)
    return Channel(terms[0].channel.places, is_used=is_used)


def _column(terms: list[_Term], d: int) -> Sparse:
    entries: dict[int, Formula] = {}
    for term in terms:
        entries[term.variable] = lift(entries.get(term.variable, ZERO) + term.coefficient)
    return Sparse(d, dict(sorted(entries.items())))
