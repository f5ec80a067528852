"""Long straight stretches of a kernel as a table that one short loop works through.

This is for what loops over sites cannot serve: a long system that is typed without indices, a
Taylor method of high order, and a lattice that must be written out.

LLVM needs minutes for a million instructions, but such kernels repeat a few patterns. So
each tree of instructions becomes a row: the number of its case, then where its operands are.
Only the patterns are compiled. The instructions are the same, and so are the results' bits.
"""

import struct
from array import array
from collections.abc import Iterator

from sdeint_cli.jit import patterns
from sdeint_cli.jit.instructions import Block, Function, Instruction, Symbols, allocation
from sdeint_cli.jit.patterns import Case, Pattern, Source

LONG_KERNEL = 12_000  # instructions, as are the next two
_LONG_BLOCK = 150
_LARGEST_TREE = 24
_SEVERAL = -1  # in the place of a block's number

_Tree = tuple[int, list[str], int]  # its pattern, leaves and size; a class would double the time


def _is_long(block: Block) -> bool:
    return len(block.body) >= _LONG_BLOCK


def _length(blocks: list[Block]) -> int:
    return sum(len(block.body) for block in blocks)


class _Usage:
    """The blocks without what nothing uses, and who uses what."""

    def __init__(self, blocks: list[Block]) -> None:
        self.counts: dict[str, int] = {}
        self.in_table: set[str] = set()  # the operands in long blocks
        self.in_code: set[str] = set()  # the other operands
        self._users: dict[str, int] = {}  # the number of the one block that uses an operand
        backwards = [self._live(blocks[k], k) for k in reversed(range(len(blocks)))]
        self.blocks = backwards[::-1]

    def _live(self, block: Block, number: int) -> Block:
        counts = self.counts
        used = set(block.end.operands)
        for x in block.end.operands:
            counts[x] = counts.get(x, 0) + 1
        self.in_code |= used
        kept = []
        operands: list[str] = []
        for instruction in reversed(block.body):
            if not instruction.result or instruction.result in counts:
                kept.append(instruction)
                operands += instruction.operands
                for x in instruction.operands:
                    counts[x] = counts.get(x, 0) + 1
        for x in used.union(operands):
            self._users[x] = _SEVERAL if x in self._users else number
        live = Block(block.label, kept[::-1], block.end)
        (self.in_table if _is_long(live) else self.in_code).update(operands)
        return live

    def is_local(self, name: str, block: int) -> bool:
        """Whether only the rows of this block need the value."""
        return self._users[name] == block and name not in self.in_code


class Program:
    """`prologue` and `blocks` are the kernel's new body, and `table` is to be its %program.

    A short kernel stays as it is, and has an empty table.
    """

    def __init__(
        self, function: Function, symbols: Symbols, scratch_words: int, is_wanted: bool
    ) -> None:
        self.table = array("I")
        self.scratch_words = scratch_words
        self.blocks = function.blocks
        self.prologue = [allocation(cell, content) for cell, content in function.cells.items()]
        self._cells = function.cells
        self._symbols = symbols
        self._patterns: dict[tuple, int] = {}  # by the fields of a `Pattern`
        self._cases: dict[tuple[int, str], int] = {}  # by the fields of a `Case`
        self._slots: dict[str, int] = {}  # places in the scratch space, in bytes
        self._free: dict[str, list[int]] = {}  # the slots that a block is done with, by type
        self._uses_left: dict[str, int] = {}  # of the values that only one block needs
        if is_wanted and _length(function.blocks) > LONG_KERNEL:
            self._usage = _Usage(function.blocks)
            if _length(self._usage.blocks) > LONG_KERNEL:
                self._tabulate(function.arguments)

    def loop(self) -> str:
        """The text of the function that works through the table."""
        if not self.table:
            return ""
        return patterns.loop(
            patterns=[Pattern(*fields) for fields in self._patterns],
            cases={Case(*fields): number for fields, number in self._cases.items()},
            lanes=self._symbols.lanes,
        )

    def _tabulate(self, arguments: list[str]) -> None:
        usage = self._usage
        self.prologue = [x for name in arguments for x in self._handed_to_table(name)]
        self.blocks = []
        for number, block in enumerate(usage.blocks):
            body = self._as_rows(block, number) if _is_long(block) else self._as_code(block)
            self.blocks.append(Block(block.label, list(body), block.end))
        for cell, content in self._cells.items():
            if cell in usage.in_code:
                is_shared = cell in self._slots
                place = self._address(cell, cell) if is_shared else allocation(cell, content)
                self.prologue.append(place)

    def _slot(self, name: str) -> int:
        """Where a value or a cell is kept."""
        if name not in self._slots:
            content = self._cells.get(name) or self._symbols.types[name]
            self._slots[name] = 8 * self.scratch_words
            self.scratch_words += self._symbols.lanes * self._symbols.vectors.get(content, 1)
        return self._slots[name]

    def _address(self, pointer: str, name: str) -> Instruction:
        return Instruction(pointer, f"getelementptr i8, ptr %scratch, i64 {self._slot(name)}")

    def _handed_to_table(self, name: str) -> Iterator[Instruction]:
        if name in self._usage.in_table:
            pointer = f"{name}.slot"
            template = f"store {self._symbols.types[name]} {{}}, ptr {{}}, align 8"
            yield self._address(pointer, name)
            yield Instruction("", template, (name, pointer), touches_memory=True)

    def _handed_to_code(self, name: str) -> Iterator[Instruction]:
        pointer = f"{name}.slot"
        template = f"load {self._symbols.types[name]}, ptr {{}}, align 8"
        yield self._address(pointer, name)
        yield Instruction(name, template, (pointer,), touches_memory=True)

    def _as_code(self, block: Block) -> Iterator[Instruction]:
        for instruction in block.body:
            yield instruction
            yield from self._handed_to_table(instruction.result)

    def _as_rows(self, block: Block, number: int) -> Iterator[Instruction]:
        first = len(self.table)
        self._add_rows(block, number)
        call = f"call void @rows(ptr %scratch, ptr %program, i64 {first})"
        yield Instruction("", call, touches_memory=True)
        for instruction in block.body:
            if instruction.result in self._usage.in_code:
                yield from self._handed_to_code(instruction.result)

    def _add_rows(self, block: Block, number: int) -> None:
        usage = self._usage
        pending: dict[str, _Tree] = {}  # each waits to become a part of its one user's tree
        self._uses_left.clear()
        self._free.clear()
        for instruction in block.body:
            name = instruction.result
            tree = self._tree(instruction, pending, number)
            # What touches memory stays in its order.
            can_wait = not instruction.touches_memory and usage.counts[name] == 1
            if can_wait and usage.is_local(name, number):
                pending[name] = tree
            else:
                self._add_row(tree, name, number)
        self.table.append(0)

    def _tree(self, instruction: Instruction, pending: dict[str, _Tree], block: int) -> _Tree:
        """The instruction with the trees that wait for it, unless that would be too large."""
        operands = instruction.operands
        size = 1
        for x in operands:
            if x in pending:
                _, _, branch_size = pending[x]
                size += branch_size
        if size > _LARGEST_TREE:
            for x in operands:
                if x in pending:
                    self._add_row(pending.pop(x), x, block)
            size = 1
        branches = [pending.pop(x) if x in pending else self._leaf(x) for x in operands]
        if instruction.commutes and branches[0][0] > branches[1][0]:  # a + b and b + a are alike
            branches[0], branches[1] = branches[1], branches[0]
        children = []
        leaves = []
        for child, own_leaves, _ in branches:
            children.append(child)
            leaves += own_leaves
        fields = Source.INSTRUCTION, instruction.template, tuple(children)
        return self._patterns.setdefault(fields, len(self._patterns)), leaves, size

    def _leaf(self, operand: str) -> _Tree:
        leaves = [operand]
        if llvm_type := self._symbols.types.get(operand):
            fields = Source.SLOT, llvm_type
        elif operand in self._cells:
            fields = Source.CELL, ""
        elif literal := self._symbols.literals.get(operand):
            fields = Source.REAL if literal.is_real else Source.INDEX, ""
        else:
            fields = Source.FIXED, operand
            leaves = []
        return self._patterns.setdefault(fields, len(self._patterns)), leaves, 0

    def _add_row(self, tree: _Tree, result: str, block: int) -> None:
        pattern, leaves, _ = tree
        types = self._symbols.types
        literals = self._symbols.literals
        uses_left = self._uses_left
        case = pattern, types.get(result, "")
        self.table.append(self._cases.setdefault(case, len(self._cases) + 1))
        for x in leaves:
            if x in literals:
                self.table.frombytes(struct.pack("=Q", literals[x].bits))
                continue
            self.table.append(self._slots.get(x) or self._slot(x))
            if x in uses_left:
                uses_left[x] -= 1
                if not uses_left[x]:
                    self._free.setdefault(types[x], []).append(self._slots.pop(x))
        if result:
            if self._usage.is_local(result, block):
                uses_left[result] = self._usage.counts[result]
                if free := self._free.get(types[result]):
                    self._slots[result] = free.pop()
            self.table.append(self._slot(result))
