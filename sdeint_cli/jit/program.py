"""Long straight stretches of a kernel as a table that one short loop works through.

LLVM needs minutes for a million instructions, but those of a lattice repeat a few patterns. So
each tree of instructions becomes a row: the number of its pattern, then where its operands are.
Only the patterns are compiled. The instructions are the same, and so are the results' bits.
"""

import re
import struct
from array import array
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

Line = tuple[str, str]  # the name of the result, if there is one, and the instruction
_Tree = tuple[int, list[str], int]  # its pattern, leaves and size; a class would double the time

_OPERAND = re.compile(r"((?<!label )%[\w.]+|u0x\w+|splat \(double 0x\w+\))")
LONG_KERNEL, _LONG_BLOCK, _LARGEST_TREE = 12_000, 150, 24
_COMMUTATIVE = ("fadd", "fmul")
_CELL, _WHOLE, _REAL = "cell", "whole", "real"  # leaves, beside values of each type


class _Block(NamedTuple):
    lines: list[tuple[str, list[str]]]  # each is split into text, operand, text, ...
    end: list[str]
    is_long: bool


class Program:
    """`lines` and `allocations` become the kernel's new body; `table` is to be its %program."""

    def __init__(
        self,
        lines: Sequence[Line],
        cells: Mapping[str, str],
        types: Mapping[str, str],
        lanes: int,
        scratch_words: int,
    ) -> None:
        self._cells, self._types, self._lanes = cells, types, lanes
        self.table, self.scratch_words = array("I"), scratch_words
        self._patterns: dict[tuple, int] = {}  # (texts, children) or (kind of leaf,)
        self._cases: dict[tuple[int, str], int] = {}  # by pattern and type of the result
        self._slots: dict[str, int] = {}
        self._free: dict[str, list[int]] = {}
        self._uses: dict[str, int] = {}
        self._users: dict[str, int] = {}  # the one block that uses a name, or −1
        self._in_table, self._in_code = set[str](), set[str]()  # the names that each uses
        blocks = self._live(lines) if len(lines) > LONG_KERNEL else []
        if sum(len(block.lines) for block in blocks) <= LONG_KERNEL:
            self.body = [f"{name} = {text}" if name else text for name, text in lines]
        else:
            arguments = [x for x in types if x in self._in_table and not x[2:].isdigit()]
            self.body = [line for name in arguments for line in self._saved(name)]
            for number, block in enumerate(blocks):
                self.body += self._rows(block, number) if block.is_long else self._code(block)
                self.body.append("".join(block.end))
        self.allocations = [
            self._address(name, name) if name in self._slots else f"{name} = alloca {kind}"
            for name, kind in cells.items()
            if name in self._in_code or not self.table
        ]

    def _live(self, lines: Sequence[Line]) -> list[_Block]:
        """The blocks without what nothing uses, and who uses what."""
        ends = [k for k, (_, text) in enumerate(lines) if text.startswith(("br ", "ret "))]
        blocks, uses, users = [], self._uses, self._users
        for number in reversed(range(len(ends))):
            first, kept = ends[number - 1] + 1 if number else 0, []
            for name, text in reversed(lines[first : ends[number] + 1]):
                if not name or name in uses:
                    kept.append((name, parts := _OPERAND.split(text)))
                    for x in parts[1::2]:
                        uses[x] = uses.get(x, 0) + 1
                        users[x] = number if users.get(x, number) == number else -1
            blocks.append(block := _Block(kept[:0:-1], kept[0][1], len(kept) > _LONG_BLOCK))
            names = self._in_table if block.is_long else self._in_code
            names.update(x for _, parts in block.lines for x in parts[1::2])
            self._in_code.update(block.end[1::2])
        return blocks[::-1]

    def _slot(self, name: str) -> int:
        """Where a value or a cell is kept, in bytes."""
        if name not in self._slots:
            kind = self._cells.get(name) or self._types[name]
            self._slots[name] = 8 * self.scratch_words
            self.scratch_words += self._lanes * max(1, kind.count("<"))
        return self._slots[name]

    def _address(self, pointer: str, name: str) -> str:
        return f"{pointer} = getelementptr i8, ptr %scratch, i64 {self._slot(name)}"

    def _saved(self, name: str) -> list[str]:
        store = f"store {self._types[name]} {name}, ptr {name}.slot, align 8"
        return [self._address(f"{name}.slot", name), store]

    def _code(self, block: _Block) -> Iterator[str]:
        for name, parts in block.lines:
            yield f"{name} = " * bool(name) + "".join(parts)
            if name in self._in_table:
                yield from self._saved(name)

    def _rows(self, block: _Block, number: int) -> Iterator[str]:
        first, pending = len(self.table), dict[str, _Tree]()
        self._own: dict[str, int] = {}  # the uses left of each value that only this block needs
        self._free.clear()
        patterns, uses, users, in_code = self._patterns, self._uses, self._users, self._in_code
        for name, parts in block.lines:
            operands, size = parts[1::2], 1
            for x in operands:
                if x in pending:
                    size += pending[x][2]
            if size > _LARGEST_TREE:
                for x in filter(pending.__contains__, operands):
                    self._add_row(pending.pop(x), x, number)
                size = 1
            trees = [pending.pop(x) if x in pending else self._leaf(x) for x in operands]
            commutes = parts[0].startswith(_COMMUTATIVE) or ".fmuladd" in parts[0]
            if commutes and trees[0][0] > trees[1][0]:
                trees[0], trees[1] = trees[1], trees[0]
            children, leaves = [], []
            for child, own, _ in trees:
                children.append(child)
                leaves += own
            key = tuple(parts[::2]), tuple(children)
            tree = patterns.setdefault(key, len(patterns)), leaves, size
            # What touches memory stays in its order. The rest waits for its one user.
            is_inner = uses.get(name) == 1 and users[name] == number and name not in in_code
            if is_inner and not parts[0].startswith("load"):
                pending[name] = tree
            else:
                self._add_row(tree, name, number)
        self.table.append(0)
        yield f"call void @rows(ptr %scratch, ptr %program, i64 {first})"
        for name in (name for name, _ in block.lines if name in self._in_code):
            yield self._address(f"{name}.slot", name)
            yield f"{name} = load {self._types[name]}, ptr {name}.slot, align 8"

    def _leaf(self, x: str) -> _Tree:
        kind = _CELL if x in self._cells else self._types.get(x) or (_WHOLE, _REAL)[x[0] == "s"]
        return self._patterns.setdefault((kind,), len(self._patterns)), [x], 0

    def _add_row(self, tree: _Tree, name: str, block: int) -> None:
        key, own = (tree[0], self._types.get(name, "")), self._own
        self.table.append(self._cases.setdefault(key, len(self._cases) + 1))
        for x in tree[1]:
            if x[0] != "%":
                bits = int(x[x.index("0x") :].rstrip(")"), 16)
                self.table.frombytes(struct.pack("=Q", bits))
                continue
            self.table.append(self._slots.get(x) or self._slot(x))
            if x in own:
                own[x] -= 1
                if not own[x]:
                    self._free.setdefault(self._types[x], []).append(self._slots.pop(x))
        if name:
            if self._users[name] == block and name not in self._in_code:
                own[name] = self._uses[name]
                if free := self._free.get(self._types[name]):
                    self._slots[name] = free.pop()
            self.table.append(self._slot(name))

    def loop(self) -> str:
        """The function that works through the table, from one row to the next 0."""
        if not self.table:
            return ""
        patterns = list(self._patterns)
        cases = " ".join(f"i32 {k}, label %case{k}" for k in self._cases.values())
        lines = [
            "define internal void @rows(ptr %scratch, ptr %program, i64 %first) noinline #0 {",
            "%row = alloca ptr",
            "%start = getelementptr i32, ptr %program, i64 %first",
            "store ptr %start, ptr %row",
            "br label %next\nnext:",
            "%here = load ptr, ptr %row",
            "%case = load i32, ptr %here",
            f"switch i32 %case, label %done [{cases}]\ndone:\nret void",
        ]
        for (pattern, result), number in self._cases.items():
            lines += _Case(patterns, number, self._lanes).text(pattern, result)
        return "\n".join([*lines, "}"])


class _Case:
    """The code for the rows of one pattern."""

    def __init__(self, patterns: list[tuple], number: int, lanes: int) -> None:
        self._patterns, self._number, self._lanes = patterns, number, lanes
        self._lines, self._column = [f"case{number}:"], 1
        self._row = self._emit("load ptr, ptr %row")

    def _emit(self, text: str) -> str:
        name = f"%c{self._number}.{len(self._lines)}"
        self._lines.append(text if text.startswith("store") else f"{name} = {text}")
        return name

    def _read(self, kind: str) -> str:
        place = self._emit(f"getelementptr i32, ptr {self._row}, i64 {self._column}")
        self._column += 1 if kind == "i32" else 2
        return self._emit(f"load {kind}, ptr {place}, align 4")

    def _slot(self) -> str:
        offset = self._emit(f"zext i32 {self._read('i32')} to i64")
        return self._emit(f"getelementptr i8, ptr %scratch, i64 {offset}")

    def _value(self, pattern: int) -> str:
        kind, *children = self._patterns[pattern]
        if children:
            operands = [*map(self._value, children[0]), ""]
            return self._emit("".join(map(str.__add__, kind, operands)))
        if kind == _REAL:
            vector = f"<{self._lanes} x double>"
            one = self._emit(f"insertelement {vector} poison, double {self._read('double')}, i64 0")
            zeros = f"<{self._lanes} x i32> zeroinitializer"
            return self._emit(f"shufflevector {vector} {one}, {vector} poison, {zeros}")
        if kind == _WHOLE:
            return self._read("i64")
        slot = self._slot()
        return slot if kind == _CELL else self._emit(f"load {kind}, ptr {slot}, align 8")

    def text(self, pattern: int, result: str) -> list[str]:
        value = self._value(pattern)
        if result:
            self._emit(f"store {result} {value}, ptr {self._slot()}, align 8")
        following = self._emit(f"getelementptr i32, ptr {self._row}, i64 {self._column}")
        self._emit(f"store ptr {following}, ptr %row")
        case = self._emit(f"load i32, ptr {following}")
        again = self._emit(f"icmp eq i32 {case}, {self._number}")
        return [*self._lines, f"br i1 {again}, label %case{self._number}, label %next"]
