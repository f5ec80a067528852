"""Whether stored results are wrong. Nothing else may discard work that a user has stored."""

from typing import NamedTuple

from sdeint_cli.upgrades import faults_of_0_1, faults_of_0_3
from sdeint_cli.upgrades.stored import Fault, Stored


class Release(NamedTuple):
    name: str
    faults: tuple[Fault, ...]  # that it was the last to have


# By the version of their numerics. Raising that version means adding the release before it here.
RELEASES = {
    1: Release("0.1.0", faults_of_0_1.FAULTS),
    2: Release("0.2.0", ()),
    3: Release("0.3.0", faults_of_0_3.FAULTS),
    4: Release("0.4.0", ()),
}


def find(stored: Stored, numerics: int) -> str | None:
    """Why the results that this version of the numerics has stored are wrong, if they are."""
    since = (release for version, release in RELEASES.items() if version >= numerics)
    for fault in (fault for release in since for fault in release.faults):
        if fault.affects(stored):
            name = RELEASES[numerics].name
            return f"sdeint-cli {name} {fault.what}. That wrong result is now corrected."
    return None
