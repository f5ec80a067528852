"""The rows that set one run of ours against another: what a feature or a larger size costs."""

from collections.abc import Iterator

from benchmarks import problems
from benchmarks.command import Command
from benchmarks.timing import Line, alternate, cost, many_paths, whole


def features() -> Iterator[Line]:
    # All keep the same few times, since `save_every` also thins out the means.
    plain = problems.WELL | {"method": "euler_maruyama", "save_every": 32}
    random_start = plain["problem"] | {"x0": ["normal(1, 0.1)", "normal(0, 0.1)"]}
    specs = {
        "without": plain,
        "a step with quantiles at 9 times": plain | {"quantiles": [0.05, 0.5, 0.95]},
        "a step with a random start": plain | {"problem": random_start},
        "a step with paths saved at 9 times": plain | {"save": "paths"},
    }
    times = alternate({work: many_paths(spec, 2**18) for work, spec in specs.items()})
    without = times.pop("without")
    for work, ours in times.items():
        yield Line(work, ours=ours, against="without", theirs=without, is_race=False)


def figures() -> Iterator[Line]:
    full = Command(problems.SMALL_STUDY, plots=True)()
    bare = Command(problems.SMALL_STUDY)
    yield cost("the paper's study with figures", whole(full), "without", whole(bare))


def growth() -> Iterator[Line]:
    base = problems.WELL | {"method": "shark", "samples": 2**16}
    few, many = (problems.many_noises(m) | {"samples": 2**14} for m in (10, 100))
    for what, small, large in (
        ("samples", base, base | {"samples": 10 * base["samples"]}),
        ("steps", base, base | {"t_end": 10}),
        ("noises", few, many),
    ):
        yield cost(
            f"ten times the {what}", whole(Command(large)), "before", whole(Command(small)())
        )
