"""The files from which a problem takes parameters and starts."""

import hashlib
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sdeint_cli.algebra.boxes import size_of
from sdeint_cli.errors import InputError
from sdeint_cli.spec.files.values import Request, Values, read_values
from sdeint_cli.spec.models import ProblemSpec

FILE_KEYS = ("file", "nodes")  # of such an entry, those that name a file


class DataFile(NamedTuple):
    key: str  # parameters or x0
    head: str  # such as A[i,j]
    paths: dict[str, Path]  # by the `FILE_KEYS`
    digests: dict[str, str]  # of their contents
    reading: str  # what was understood


class DataFiles:
    """Each is read once, however often the problem is."""

    def __init__(self, folder: Path, problem: ProblemSpec | None = None) -> None:
        self._folder = folder
        given = [*problem.parameters.values()] if problem else []
        given += problem.x0.values() if problem and isinstance(problem.x0, dict) else ()
        # The file whose order all tables with names must follow.
        self._order = next(
            (folder / x["nodes"] for x in given if isinstance(x, dict) and "nodes" in x), None
        )
        self._values: dict[tuple[str, str], Values] = {}
        self.used: list[DataFile] = []

    def read(self, given: dict[str, str], axes: Sequence[range], key: str, head: str) -> Values:
        if not axes:
            raise InputError("a file gives a value for each site. Write the name as in a[i].")
        if (key, head) not in self._values:
            paths = {name: self._folder / given[name] for name in FILE_KEYS if name in given}
            request = Request(
                path=paths["file"],
                column=given.get("column"),
                directed=given["directed"] == "true" if "directed" in given else None,
                nodes=paths.get("nodes"),
            )
            values = self._values[key, head] = self._in_one_order(request, axes)
            digests = {name: _digest(path) for name, path in paths.items()}
            self.used.append(DataFile(key, head, paths, digests, values.reading))
        return self._values[key, head]

    def _in_one_order(self, request: Request, axes: Sequence[range]) -> Values:
        values = read_values(request, axes)
        if not values.has_loose_names:
            return values
        self._order = self._order or request.path
        if self._order == request.path:
            return values
        try:
            return read_values(request._replace(nodes=self._order), axes)
        except InputError as error:
            raise InputError(
                f"{error} If these are other nodes, give it its own `nodes`."
            ) from None

    def dense(
        self, given: dict[str, str], axes: Sequence[range], key: str, head: str
    ) -> np.ndarray:
        """A value for every site, flat."""
        places, values = self.read(given, axes, key, head)[:2]
        if places is None:
            return values
        dense = np.zeros(size_of(axes))
        dense[places] = values
        return dense


def _digest(path: Path) -> str:
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Check its name.") from None
