"""The errors that users see as a message, not as a traceback."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

Key = tuple[str | int, ...]


class InputError(ValueError):
    """One mistake in the input. The text gives the cause, then the remedy."""

    def __init__(self, message: str, *key: str | int) -> None:
        super().__init__(message)
        self.key: Key = key


@dataclass(frozen=True)
class Mistake:
    """An input error with its place."""

    source: str
    line: int | None
    key: str
    message: str

    def __str__(self) -> str:
        place = self.source if self.line is None else f"{self.source}:{self.line}"
        return ": ".join(part for part in (place, self.key, self.message) if part)


class SpecError(ValueError):
    """A spec or a command is wrong, and no work has started. Holds every mistake found."""

    def __init__(self, mistakes: Iterable[Mistake]) -> None:
        self.mistakes = tuple(mistakes)
        super().__init__(self.mistakes)

    def __str__(self) -> str:
        return "\n".join(map(str, self.mistakes))

    @classmethod
    def about(cls, source: object, message: str, line: int | None = None) -> "SpecError":
        return cls([Mistake(str(source), line, "", message)])


class RunError(RuntimeError):
    """A valid spec could not be run to its end."""


class NumericalWarning(UserWarning):
    """Something that a reader of the numbers must know."""


class Findings(list[InputError]):
    """Collects input errors, so that all of them can be reported at once."""

    def add(self, message: str, *key: str | int) -> None:
        self.append(InputError(message, *key))

    @contextmanager
    def at(self, *key: str | int) -> Iterator[None]:
        """Record an InputError raised in the block under `key`, and go on after it."""
        try:
            yield
        except InputError as error:
            self.add(str(error), *key, *error.key)


def quote(text: object, width: int = 60) -> str:
    """Users' text for a message: on one line, free of control characters, and short."""
    shown = str(text)
    return repr(shown if len(shown) <= width else shown[: width - 3] + "...")


def suggest(word: str, known: Iterable[str]) -> str:
    """The remedy for an unknown name: the nearest known one, or the choices."""
    spelled = {name.casefold(): name for name in known}
    close = difflib.get_close_matches(word.casefold()[:100], spelled, n=1)
    if close:
        return f"Did you mean {quote(spelled[close[0]])}?"
    names = list(spelled.values())
    if not names:
        return "None is defined."
    return f"Choose from {', '.join(names[:30])}{', ...' if len(names) > 30 else '.'}"
