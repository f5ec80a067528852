"""Collects the instructions of a kernel and its subroutines, and prints them as one module."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from sdeint_cli import limits
from sdeint_cli.errors import RunError
from sdeint_cli.jit.instructions import (
    Block,
    Function,
    Instruction,
    Symbols,
    allocation,
    definition,
)
from sdeint_cli.jit.program import Program

SCRATCH = "%scratch"
UNLIKELY = "!prof !0"  # marks a branch whose first way is rarely taken
_BRANCH_WEIGHTS = '!0 = !{!"branch_weights", i32 1, i32 2000}'


@dataclass
class _Draft:
    """A function with the block that is still open."""

    function: Function = field(default_factory=Function)
    label: str = "entry"
    body: list[Instruction] = field(default_factory=list)
    # The results that may be used again here, by template and operands.
    known: dict[tuple[str, tuple[str, ...]], str] = field(default_factory=dict)


class Builder:
    """Names each result, and records equal instructions only once."""

    def __init__(self, lanes: int) -> None:
        self.symbols = Symbols(lanes)
        self.count = 0  # of the names given out
        self.scratch_words = 0
        self.has_one_width = True  # of vectors, as a `Program` needs
        self._scratch_used = 0
        self._draft = _Draft()
        self._globals: dict[str, str] = {}  # declarations and subroutines, by name
        self.argument("ptr", SCRATCH)
        self.argument("ptr", "%program")

    def name(self) -> str:
        self.count += 1
        if self.count > limits.KERNEL_INSTRUCTIONS:
            raise RunError(
                f"the method on this problem needs more than {limits.KERNEL_INSTRUCTIONS:,} "
                "instructions. Choose a lower order, fewer variables or shorter formulas."
            )
        return f"v{self.count}"

    def argument(self, llvm_type: str, name: str = "") -> str:
        """The next argument of the open function."""
        arguments = self._draft.function.arguments
        name = name or f"%word.{len(arguments)}"
        arguments.append(name)
        self.symbols.types[name] = llvm_type
        return name

    def take_scratch(self, words: int) -> int:
        """The first of so many, which are free again when the scope ends."""
        first = self._scratch_used
        self._scratch_used += words
        self.scratch_words = max(self.scratch_words, self._scratch_used)
        return first

    def remember(self, key: str, name: str) -> None:
        """Until the scope ends."""
        self._draft.known[key, ()] = name

    def recall(self, key: str) -> str | None:
        return self._draft.known.get((key, ()))

    def cell(self, content: str) -> str:
        name = "%" + self.name()
        self._draft.function.cells[name] = content
        return name

    def compute(
        self,
        llvm_type: str,
        template: str,
        operands: tuple[str, ...],
        touches_memory: bool = False,
        commutes: bool = False,
    ) -> str:
        """The name of the instruction's result. That of an equal one in scope will do."""
        draft = self._draft
        key = template, operands
        name = draft.known.get(key)
        if name is None:
            name = draft.known[key] = "%" + self.name()
            draft.body.append(Instruction(name, template, operands, touches_memory, commutes))
            self.symbols.types[name] = llvm_type
        return name

    def load(self, llvm_type: str, pointer: str) -> str:
        """What is at the pointer now, whatever was loaded from it before."""
        name = "%" + self.name()
        template = f"load {llvm_type}, ptr {{}}, align 8"
        self._draft.body.append(Instruction(name, template, (pointer,), touches_memory=True))
        self.symbols.types[name] = llvm_type
        return name

    def perform(self, template: str, *operands: str) -> None:
        """An instruction that is there for what it does to memory."""
        self._draft.body.append(Instruction("", template, operands, touches_memory=True))

    def end_block(self, template: str, *operands: str, following: str = "") -> None:
        """Close the block with a branch or a return, and open the one labelled `following`."""
        draft = self._draft
        end = Instruction("", template, operands)
        draft.function.blocks.append(Block(draft.label, draft.body, end))
        draft.label = following
        draft.body = []

    def next_block(self) -> str:
        """Go straight on into a new block, and return its label."""
        label = self.name()
        self.end_block(f"br label %{label}", following=label)
        return label

    @contextmanager
    def scope(self) -> Iterator[None]:
        """For code that may be skipped, so that its results are unknown afterwards."""
        known = self._draft.known
        before = len(known)
        used = self._scratch_used
        yield
        self._scratch_used = used
        while len(known) > before:
            known.popitem()

    def declare(self, name: str, result: str, parameters: list[str]) -> None:
        if name not in self._globals:
            self._globals[name] = f"declare {result} @{name}({', '.join(parameters)})"

    def begin_subroutine(self) -> _Draft:
        """Set the open function aside. It is returned, for `end_subroutine`."""
        caller = self._draft
        self._draft = _Draft()
        return caller

    def end_subroutine(self, caller: _Draft, name: str, result: str) -> None:
        function = self._draft.function
        parameters = ", ".join(f"{self.symbols.types[x]} {x}" for x in function.arguments)
        head = f"internal fastcc {result} @{name}({parameters}) noinline willreturn memory(none)"
        cells = [allocation(cell, content) for cell, content in function.cells.items()]
        self._globals[name] = definition(head, cells, function.blocks)
        self._draft = caller

    def module(self) -> tuple[str, Program]:
        """The IR of all that was traced, as a function of the words of a `Frame`."""
        self.end_block("ret void")
        function = self._draft.function
        program = Program(function, self.symbols, self.scratch_words, self.has_one_width)
        prologue = []
        for place, name in enumerate(function.arguments, start=1):
            pointer = f"{name}.place"
            prologue.append(Instruction(pointer, f"getelementptr i64, ptr %frame, i64 {place}"))
            prologue.append(Instruction(name, f"load {self.symbols.types[name]}, ptr {pointer}"))
        kernel = definition("void @kernel(ptr %frame)", prologue + program.prologue, program.blocks)
        # Spilled vectors would otherwise straddle two cache lines.
        width = f'"min-legal-vector-width"="{64 * self.symbols.lanes}"'
        attributes = f'attributes #0 = {{ alignstack=64 "stackrealign" {width} }}'
        parts = [*self._globals.values(), program.loop(), kernel, attributes, _BRANCH_WEIGHTS]
        return "\n".join(parts), program
