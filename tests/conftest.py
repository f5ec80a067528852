import os
import tempfile

import pytest
from hypothesis import HealthCheck, settings

# One kernel cache for the whole test run, apart from the user's own.
if "PYTEST_XDIST_WORKER" not in os.environ:
    _cache = tempfile.TemporaryDirectory()
    os.environ["SDEINT_CLI_CACHE"] = _cache.name

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=60,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def without_pieces(monkeypatch):
    """No step is cut, so each side of a stop has its own bridge over the whole of it."""
    from sdeint_cli.stops import approach, rule

    monkeypatch.setattr(approach, "WITHIN_REACH", -1e300)
    # The cache of kernels does not see that constant.
    seen = rule.Stops.seen_by_tracing
    monkeypatch.setattr(rule.Stops, "seen_by_tracing", lambda self: (seen(self), "without pieces"))
