"""No two uses of random numbers read the same counter of Philox, within the limits on input."""

from itertools import combinations

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sdeint_cli import limits
from sdeint_cli.noise.streams import MEMBER_BITS, SAMPLE_BITS, Position, Stream
from sdeint_cli.noise.tree import DEPTH

PIECES = 4096
MEMBERS = {
    Stream.W: limits.NOISES,
    Stream.AREAS: limits.NOISES,
    Stream.STARTS: 1,
    Stream.EXTREMES: limits.OBSERVABLES,
    Stream.SCRAMBLINGS: 1,
    Stream.CROSSINGS: limits.CONDITIONS * limits.SIDES,
    Stream.BRIDGES: limits.NOISES,
}


def positions(node_of_step, steps, is_normal, piece=0):
    """The first and the last. Each use grows with the step, and two normals share a position."""
    nodes = (node_of_step(Position.of_piece(n, piece)) for n in (0, steps - 1))
    return tuple(node >> is_normal for node in nodes)


def are_disjoint(spans):
    spans = sorted(spans)
    is_in_range = spans[0][0] >= 0 and all(first <= last < 2**63 for first, last in spans)
    return is_in_range and all(a[1] < b[0] for a, b in zip(spans, spans[1:], strict=False))


def spans_of(uses, steps):
    return [
        positions(use, steps, is_normal, piece)
        for use, is_normal in uses.items()
        for piece in range(PIECES + 1)
    ]


def test_the_streams_have_their_own_keys():
    assert set(MEMBERS) == set(Stream)
    assert max(MEMBERS.values()) <= 2**MEMBER_BITS
    assert limits.SAMPLES <= 2**SAMPLE_BITS
    for a, b in combinations(sorted(Stream), 2):
        assert a.key(limits.SAMPLES - 1, member=MEMBERS[a] - 1) < b.key(0) < 2**63


@given(st.sampled_from(Stream), st.integers(0, limits.NOISES - 2))
def test_the_members_have_their_own_keys(stream, member):
    assert stream.key(limits.SAMPLES - 1, member) < stream.key(0, member + 1)
    assert stream.key(2**SAMPLE_BITS, member) == stream.key(0, member + 1)


def test_discrete_increments_lie_beyond_the_tree_and_its_areas():
    discrete = positions(Position.of_discrete_increment, limits.STEPS, is_normal=True)
    tree = 0, (2**DEPTH - 1) >> 1
    areas = 0, limits.STEP_SIZES * limits.STEPS >> 1
    assert are_disjoint([tree, discrete])
    assert are_disjoint([areas, discrete])
    assert not are_disjoint([tree, areas])  # which is why H has a stream of its own


@given(st.integers(0, limits.DIMENSION - 1), st.integers(0, limits.PROBLEM_CHARACTERS))
def test_each_draw_of_a_start_has_its_own_position(variable, draw):
    position = Position.of_start(variable, draw)
    assert position < Position.of_start(variable, draw + 1) < Position.of_start(variable + 1, 0)


@pytest.mark.parametrize(
    "uses",  # and whether each is a normal
    [
        {
            Position.of_level: False,
            Position.of_hitting_choice: False,
            Position.of_hitting_normal: True,
        },
        {Position.of_crossing_point: True, Position.of_piece_end: True},
    ],
)
def test_the_uses_of_a_stream_have_their_own_positions(uses):
    assert are_disjoint(spans_of(uses, limits.STEPS))
    assert not are_disjoint(spans_of(uses, steps=2**44))
