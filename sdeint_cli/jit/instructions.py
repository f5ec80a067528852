"""Traced code as records, which become LLVM text only when they are printed."""

from dataclasses import dataclass, field
from typing import NamedTuple


@dataclass(slots=True)
class Instruction:
    result: str  # the name of its value; empty if it has none
    template: str  # LLVM text with {} for each operand
    operands: tuple[str, ...] = ()  # names and constants
    touches_memory: bool = False
    commutes: bool = False  # its first two operands may change places

    def __str__(self) -> str:
        text = self.template.format(*self.operands)
        return f"{self.result} = {text}" if self.result else text


@dataclass(slots=True)
class Block:
    """A straight stretch of instructions. Its `end` is a branch or a return."""

    label: str
    body: list[Instruction]
    end: Instruction


@dataclass
class Function:
    arguments: list[str] = field(default_factory=list)
    cells: dict[str, str] = field(default_factory=dict)  # the type of each one's content, by name
    blocks: list[Block] = field(default_factory=list)


class Literal(NamedTuple):
    """A constant that fits into one word: an index, or a double in every lane."""

    is_real: bool
    bits: int


@dataclass
class Symbols:
    """What is known about the operands of a kernel's instructions."""

    lanes: int
    types: dict[str, str] = field(default_factory=dict)  # of values, by name
    literals: dict[str, Literal] = field(default_factory=dict)  # by their text
    vectors: dict[str, int] = field(default_factory=dict)  # in each type that has several


def allocation(cell: str, content: str) -> Instruction:
    return Instruction(cell, f"alloca {content}")


def definition(head: str, prologue: list[Instruction], blocks: list[Block]) -> str:
    """The text of a function. The prologue opens its first block."""
    lines = [f"define {head} nounwind #0 {{"]
    for block in blocks:
        lines.append(f"{block.label}:")
        if block is blocks[0]:
            lines += map(str, prologue)
        lines += map(str, block.body)
        lines.append(str(block.end))
    return "\n".join([*lines, "}"])
