"""The patterns of a `Program`, and the loop that works through its table."""

from collections.abc import Mapping, Sequence
from enum import IntEnum, auto
from typing import NamedTuple


class Source(IntEnum):
    """Where a pattern gets its value."""

    INSTRUCTION = auto()  # from the patterns of its operands
    SLOT = auto()  # from the place in the scratch space that the row names
    CELL = auto()  # that place itself is the value
    INDEX = auto()  # from the row
    REAL = auto()  # from the row, for every lane
    FIXED = auto()  # from the pattern's own text


class Pattern(NamedTuple):
    source: Source
    text: str = ""  # an instruction's template, a slot's type, or a fixed constant
    operands: tuple[int, ...] = ()  # the numbers of their patterns


class Case(NamedTuple):
    """What a row does: it computes a pattern, and stores a result of this type, if any."""

    pattern: int
    result: str


def loop(patterns: Sequence[Pattern], cases: Mapping[Case, int], lanes: int) -> str:
    """The function that works through the table, from one row to the next 0."""
    targets = " ".join(f"i32 {number}, label %case{number}" for number in cases.values())
    lines = [
        "define internal void @rows(ptr %scratch, ptr %program, i64 %first) noinline #0 {",
        "%row = alloca ptr",
        "%start = getelementptr i32, ptr %program, i64 %first",
        "store ptr %start, ptr %row",
        "br label %next",
        "next:",
        "%here = load ptr, ptr %row",
        "%case = load i32, ptr %here",
        f"switch i32 %case, label %done [{targets}]",
        "done:",
        "ret void",
    ]
    for case, number in cases.items():
        lines += _CaseWriter(patterns, number, lanes).lines(case)
    return "\n".join([*lines, "}"])


class _CaseWriter:
    """Writes the code for the rows of one case. It reads their columns from left to right."""

    def __init__(self, patterns: Sequence[Pattern], number: int, lanes: int) -> None:
        self._patterns = patterns
        self._number = number
        self._lanes = lanes
        self._lines = [f"case{number}:"]
        self._column = 1  # after the number of the case
        self._row = self._named("load ptr, ptr %row")

    def lines(self, case: Case) -> list[str]:
        if case.result:
            value = self._value(case.pattern)
            self._lines.append(f"store {case.result} {value}, ptr {self._slot()}, align 8")
        else:
            self._lines.append(self._instruction(self._patterns[case.pattern]))
        following = self._place()
        self._lines.append(f"store ptr {following}, ptr %row")
        # Rows of one case often follow each other, and this is quicker than the switch.
        next_case = self._named(f"load i32, ptr {following}")
        again = self._named(f"icmp eq i32 {next_case}, {self._number}")
        return [*self._lines, f"br i1 {again}, label %case{self._number}, label %next"]

    def _named(self, text: str) -> str:
        name = f"%c{self._number}.{len(self._lines)}"
        self._lines.append(f"{name} = {text}")
        return name

    def _place(self) -> str:
        return self._named(f"getelementptr i32, ptr {self._row}, i64 {self._column}")

    def _read(self, llvm_type: str) -> str:
        place = self._place()
        self._column += 1 if llvm_type == "i32" else 2
        return self._named(f"load {llvm_type}, ptr {place}, align 4")

    def _slot(self) -> str:
        offset = self._named(f"zext i32 {self._read('i32')} to i64")
        return self._named(f"getelementptr i8, ptr %scratch, i64 {offset}")

    def _instruction(self, pattern: Pattern) -> str:
        return pattern.text.format(*map(self._value, pattern.operands))

    def _value(self, number: int) -> str:
        pattern = self._patterns[number]
        match pattern.source:
            case Source.INSTRUCTION:
                return self._named(self._instruction(pattern))
            case Source.SLOT:
                return self._named(f"load {pattern.text}, ptr {self._slot()}, align 8")
            case Source.CELL:
                return self._slot()
            case Source.INDEX:
                return self._read("i64")
            case Source.REAL:
                return self._spread(self._read("double"))
            case Source.FIXED:
                return pattern.text

    def _spread(self, double: str) -> str:
        vector = f"<{self._lanes} x double>"
        first = self._named(f"insertelement {vector} poison, double {double}, i64 0")
        zeros = f"<{self._lanes} x i32> zeroinitializer"
        return self._named(f"shufflevector {vector} {first}, {vector} poison, {zeros}")
