"""The back end that writes LLVM IR.

Products are fused into sums here, and no fast-math flag is ever set. LLVM therefore cannot
change a rounding, and every CPU with fused multiply-add gives the same bits at any width.
"""

import struct
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from fractions import Fraction

from sdeint_cli import limits
from sdeint_cli.algebra.numbers import Scalar, is_constant
from sdeint_cli.errors import RunError
from sdeint_cli.jit.elementary import FUNCTIONS
from sdeint_cli.jit.machine import Kind, Value
from sdeint_cli.jit.program import Line, Program

_REAL = {"add": "fadd", "sub": "fsub", "mul": "fmul", "div": "fdiv"}
_REAL |= {"lt": "fcmp olt", "le": "fcmp ole", "eq": "fcmp oeq"}
_WHOLE = {op: op for op in ("add", "sub", "mul", "and", "or", "xor", "shl")}
_WHOLE |= {"shr": "lshr", "lt": "icmp slt", "le": "icmp sle", "eq": "icmp eq"}
_INTRINSICS = {"abs": "fabs", "sqrt": "sqrt", "fma": "fma", "fmuladd": "fmuladd"}
_INTRINSICS |= {"libm_sin": "sin", "libm_cos": "cos"}
_CASTS: dict[str, tuple[str, Kind]] = {
    "as_bits": ("bitcast", "bits"),
    "as_real": ("bitcast", "real"),
    "to_real": ("sitofp", "real"),
}
# Past this many instructions, subroutines are called instead of copied, to bound compile time.
_INLINE_BUDGET = 6000


@dataclass
class _Function:
    cells: dict[str, str] = field(default_factory=dict)  # their types, by name
    lines: list[Line] = field(default_factory=list)
    known: dict[str, str] = field(default_factory=dict)  # pure instructions in scope, by text


def _definition(head: str, program: Program, prologue: Sequence[str] = ()) -> str:
    lines = [*prologue, *program.allocations, *program.body]
    return "\n".join([f"define {head} nounwind #0 {{", *lines, "}"])


class _Cell:
    def __init__(self, tracer: "Tracer", pointer: str, kind: Kind) -> None:
        self.tracer, self.pointer, self.kind = tracer, pointer, kind

    def get(self) -> Value:
        text = f"load {self.tracer.types[self.kind]}, ptr {self.pointer}, align 8"
        return self.tracer.emit(self.kind, text, pure=False)

    def set(self, value: Scalar) -> None:
        stored = self.tracer.typed(self.tracer.constant(value, self.kind))
        self.tracer.write(f"store {stored}, ptr {self.pointer}, align 8")


class Memory:
    """Values of one kind at a pointer; `stride` 8-byte words lie between two indices."""

    def __init__(self, pointer: Value, kind: Kind = "real", stride: Scalar = 1) -> None:
        assert isinstance(pointer.machine, Tracer)
        self.tracer, self.pointer, self.kind, self.stride = pointer.machine, pointer, kind, stride

    def _cell(self, index: Scalar) -> _Cell:
        address = self.tracer.offset(self.pointer, index * self.stride)
        return _Cell(self.tracer, address.data, self.kind)

    def __getitem__(self, index: Scalar) -> Value:
        return self._cell(index).get()

    def __setitem__(self, index: Scalar, value: Scalar) -> None:
        self._cell(index).set(value)

    def shared(self, index: Scalar) -> Value:
        """The one double at `index`, in every lane. It is not read again after a store."""
        return self.tracer.scalar(f"load double, ptr {self._cell(index).pointer}")

    def put(self, index: Scalar, value: Value) -> None:
        """Store the first lane alone."""
        self.tracer.store_first(value, self._cell(index).pointer)


class Tracer:
    functions = FUNCTIONS

    def __init__(self, lanes: int, has_fma: bool) -> None:
        self.lanes, self.has_fma = lanes, has_fma
        self.types: dict[Kind, str] = {"index": "i64", "flag": "i1", "pointer": "ptr"}
        self.types |= {"real": f"<{lanes} x double>", "bits": f"<{lanes} x i64>"}
        self.types |= {"mask": f"<{lanes} x i1>"}
        self.scratch_words = 0
        self._function = _Function()
        self._module: dict[str, str] = {}
        self._types = {"%scratch": "ptr"}  # of all values, by name
        self._count = 0

    def module(self, arguments: Sequence[Value]) -> tuple[str, Program]:
        """The IR of all that was traced, as a function of the words of a `Frame`."""
        self.write("ret void")
        self._types |= {x.data: self.types[x.kind] for x in arguments}
        words = [Value(self, "pointer", "%scratch"), Value(self, "pointer", "%program"), *arguments]
        prologue = []
        for place, x in enumerate(words, start=1):
            prologue.append(f"{x.data}.place = getelementptr i64, ptr %frame, i64 {place}")
            prologue.append(f"{x.data} = load {self.types[x.kind]}, ptr {x.data}.place")
        # Spilled vectors would otherwise straddle two cache lines.
        width = f'"min-legal-vector-width"="{64 * self.lanes}"'
        attributes = f'attributes #0 = {{ alignstack=64 "stackrealign" {width} }}'
        program = self._program()
        kernel = _definition("void @kernel(ptr %frame)", program, prologue)
        return "\n".join([*self._module.values(), program.loop(), kernel, attributes]), program

    def _program(self) -> Program:
        function = self._function
        return Program(function.lines, function.cells, self._types, self.lanes, self.scratch_words)

    def _name(self) -> str:
        self._count += 1
        if self._count > limits.KERNEL_INSTRUCTIONS:
            raise RunError(
                f"the method on this problem needs more than {limits.KERNEL_INSTRUCTIONS:,} "
                "instructions. Choose a lower order, fewer variables or shorter formulas."
            )
        return f"v{self._count}"

    def write(self, line: str) -> None:
        self._function.lines.append(("", line))

    def emit(self, kind: Kind, text: str, pure: bool = True) -> Value:
        name = self._function.known.get(text)
        if name is None:
            name = "%" + self._name()
            self._function.lines.append((name, text))
            self._types[name] = self.types[kind]
            if pure:
                self._function.known[text] = name
        return Value(self, kind, name)

    def typed(self, x: Value) -> str:
        return f"{self.types[x.kind]} {x.data}"

    def constant(self, x: Scalar, kind: Kind = "real") -> Value:
        """x as a value of this kind; an index is spread over the lanes."""
        if isinstance(x, Value):
            if x.kind == kind:
                return x
            assert (x.kind, kind) == ("index", "bits"), (x.kind, kind)
            return self.spread(self.typed(x), kind)
        if kind == "real":
            return Value(self, kind, f"splat (double 0x{struct.pack('>d', float(x)).hex()})")
        lane = {"bits": "i64", "mask": "i1"}.get(kind)
        if kind == "index":  # in a form that `Program` can tell from the rest of an instruction
            return Value(self, kind, f"u0x{int(x) % 2**64:X}")
        return Value(self, kind, f"splat ({lane} {int(x)})" if lane else str(int(x)))

    def spread(self, scalar: str, kind: Kind) -> Value:
        first = self.emit(kind, f"insertelement {self.types[kind]} poison, {scalar}, i64 0")
        pattern = f"{self.types[kind]} poison, <{self.lanes} x i32> zeroinitializer"
        return self.emit(kind, f"shufflevector {self.typed(first)}, {pattern}")

    def scalar(self, text: str, pure: bool = True) -> Value:
        """The double that this instruction gives, in every lane."""
        word = self.emit("index", text, pure)
        self._types[word.data] = "double"
        return self.spread(f"double {word.data}", "real")

    def store_first(self, x: Value, pointer: str) -> None:
        word = self.emit("index", f"extractelement {self.typed(x)}, i64 0")
        self._types[word.data] = "double"
        self.write(f"store double {word.data}, ptr {pointer}")

    def intrinsic(self, name: str, kind: Kind, *args: Value) -> Value:
        result, types = self.types[kind], ", ".join(self.types[x.kind] for x in args)
        self._module[name] = f"declare {result} @llvm.{name}({types})"
        return self.emit(kind, f"call {result} @llvm.{name}({', '.join(map(self.typed, args))})")

    def operate(self, op: str, *operands: Scalar) -> Value:
        if op == "select":
            a, b = self._alike(operands[1:], "index" if operands[0].kind == "flag" else "real")
            return self.emit(a.kind, f"select {', '.join(map(self.typed, (operands[0], a, b)))}")
        if op == "div" and is_constant(operands[1]):
            return self.operate("mul", operands[0], 1 / Fraction(operands[1]))
        args = self._alike(operands, "real")
        if op in _CASTS:
            cast, kind = _CASTS[op]
            return self.emit(kind, f"{cast} {self.typed(args[0])} to {self.types[kind]}")
        if op in _INTRINSICS:
            return self.intrinsic(f"{_INTRINSICS[op]}.v{self.lanes}f64", "real", *args)
        if op in FUNCTIONS:
            return self.call(op, lambda *x: [FUNCTIONS[op](*x)], *args)[0]
        if op == "total":  # of the lanes in their order, in every lane
            total = f"call double @llvm.vector.reduce.fadd.v{self.lanes}f64"
            self._module[op] = f"declare {total[5:]}(double, {self.types['real']})"
            return self.scalar(f"{total}(double 0.0, {self.typed(args[0])})")
        if op == "least":  # of the whole numbers in the lanes, as an index
            return self.intrinsic(f"vector.reduce.smin.v{self.lanes}i64", "index", args[0])
        if op in ("ctlz", "cttz"):
            return self.intrinsic(f"{op}.i64", "index", args[0], self.constant(0, "flag"))
        return self._negate(args[0]) if op == "neg" else self._binary(op, *args)

    def _alike(self, operands: Sequence[Scalar], default: Kind) -> list[Value]:
        kinds = [x.kind for x in operands if isinstance(x, Value)]
        kind: Kind = "bits" if "bits" in kinds else kinds[0] if kinds else default
        return [self.constant(x, kind) for x in operands]

    def _negate(self, x: Value) -> Value:
        if x.kind != "real":
            return self.operate("sub", 0, x)
        result = self.emit("real", f"fneg {self.typed(x)}")
        if x.product:
            result.product = (-x.product[0].rounded(), x.product[1])
        return result

    def _binary(self, op: str, a: Value, b: Value) -> Value:
        if op in ("add", "sub") and (a.product or b.product):
            b = -b if op == "sub" else b
            factors, term = (b.product, a) if b.product else (a.product, b)
            assert factors
            return self.operate("fmuladd", *factors, term)
        kind = a.kind
        if op in ("lt", "le", "eq"):
            kind = "flag" if kind == "index" else "mask"
        instruction = (_REAL if a.kind == "real" else _WHOLE)[op]
        result = self.emit(kind, f"{instruction} {self.typed(a)}, {b.data}")
        if instruction == "fmul":
            result.product = (a, b)
        return result

    def call(self, name: str, body: Callable[..., Sequence[Value]], *args: Value) -> list[Value]:
        """The results of a pure subroutine, which is copied in place while the code is small."""
        if self._count < _INLINE_BUDGET:
            return [x.rounded() for x in body(*(x.rounded() for x in args))]
        if name not in self._module:
            self._define(name, body, len(args))
        returned = self._module[name].split("fastcc ")[1].split(" @")[0]
        call = f"call fastcc {returned} @sub.{name}({', '.join(map(self.typed, args))})"
        results = self.emit("pointer", call)
        self._types[results.data] = returned
        return [
            self.emit("real", f"extractvalue {returned} {results.data}, {i}")
            for i in range(returned.count("double"))
        ]

    def _define(self, name: str, body: Callable[..., Sequence[Value]], arity: int) -> None:
        caller, self._function = self._function, _Function()
        args = [Value(self, "real", f"%a{i}") for i in range(arity)]
        results = body(*args)
        returned = "{" + ", ".join(self.types["real"] for _ in results) + "}"
        packed = "poison"
        for i, x in enumerate(results):
            text = f"insertvalue {returned} {packed}, {self.typed(x)}, {i}"
            packed = self.emit("pointer", text).data
        self.write(f"ret {returned} {packed}")
        signature = f"@sub.{name}({', '.join(map(self.typed, args))})"
        head = f"internal fastcc {returned} {signature} noinline willreturn memory(none)"
        self._module[name], self._function = _definition(head, self._program()), caller

    def invoke(self, frame: Value) -> None:
        """Call another kernel, by the address of its `Frame`. This is meant to be rare."""
        self._end_block()  # so that the call never becomes a row of a `Program`
        words = self.emit("pointer", f"inttoptr {self.typed(frame)} to ptr")
        function = self.emit("pointer", f"load ptr, ptr {words.data}")
        self.write(f"call void {function.data}(ptr {words.data}) cold")
        self._end_block()

    def _end_block(self) -> None:
        following = self._name()
        self.write(f"br label %{following}\n{following}:")

    def offset(self, pointer: Value, words: Scalar) -> Value:
        index = self.typed(self.constant(words, "index"))
        return self.emit("pointer", f"getelementptr i64, ptr {pointer.data}, {index}")

    def cell(self, value: Value) -> _Cell:
        cell = _Cell(self, "%" + self._name(), value.kind)
        self._function.cells[cell.pointer] = self.types[value.kind]
        cell.set(value)
        return cell

    def buffer(self, length: int, kind: Kind = "real") -> Memory:
        """Scratch space on the heap: a Newton matrix can outgrow a thread's stack."""
        start = self.offset(Value(self, "pointer", "%scratch"), self.scratch_words)
        self.scratch_words += length * self.lanes
        return Memory(start, kind, self.lanes)

    def when(self, condition: Value, back_to: str | None = None) -> Iterator[None]:
        if condition.kind == "mask":
            condition = self.intrinsic(f"vector.reduce.or.v{self.lanes}i1", "flag", condition)
        body, after, known = self._name(), self._name(), self._function.known
        self.write(f"br i1 {condition.data}, label %{body}, label %{after}\n{body}:")
        in_scope = len(known)
        yield
        while len(known) > in_scope:
            known.popitem()
        self.write(f"br label %{back_to or after}\n{after}:")

    def while_(self, condition: Callable[[], Value]) -> Iterator[None]:
        head = self._name()
        self.write(f"br label %{head}\n{head}:")
        yield from self.when(condition(), back_to=head)

    def range(self, start: Scalar, stop: Scalar, step: Scalar = 1) -> Iterator[Value]:
        counter = self.cell(self.constant(start, "index"))
        for _ in self.while_(lambda: counter.get() < stop):
            index = counter.get()
            yield index
            counter.set(index + step)
