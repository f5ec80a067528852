"""Why a path was lost."""

from enum import IntEnum


class Cause(IntEnum):
    NONE = 0
    NOT_FINITE = 1
    NO_SOLUTION = 2
    ENERGY = 3
    SUBFLOW = 4
    BLOW_UP = 5
    DOMAIN = 6
    UNRESOLVED = 7
    START = 8
    UNCHECKED = 9

    def __str__(self) -> str:
        return {
            Cause.NOT_FINITE: "not finite: the step overflowed or left the domain of f",
            Cause.NO_SOLUTION: "the implicit equations were not solved",
            Cause.ENERGY: "the quadrature did not keep the energy",
            Cause.SUBFLOW: "the flow of a part could not be followed",
            Cause.BLOW_UP: "blow-up of the exact solution",
            Cause.DOMAIN: "the exact solution left the domain where f is smooth",
            Cause.UNRESOLVED: "the exact flow was too costly to follow this far",
            Cause.START: "its random start is not a finite real number",
            Cause.UNCHECKED: "the reference failed with twice its step, so its error is unknown",
        }[self]
