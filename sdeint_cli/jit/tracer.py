"""The back end that turns arithmetic and control flow into LLVM's instructions.

Products are fused into sums here, and no fast-math flag is ever set. LLVM therefore cannot
change a rounding, and every CPU with fused multiply-add gives the same bits at any width.
"""

import struct
from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction

from sdeint_cli.algebra.numbers import Scalar, is_constant
from sdeint_cli.jit.builder import SCRATCH, UNLIKELY, Builder
from sdeint_cli.jit.elementary import FUNCTIONS
from sdeint_cli.jit.instructions import Literal
from sdeint_cli.jit.machine import Kind, Value
from sdeint_cli.jit.sites import Sites

Subroutine = Callable[..., Sequence[Value]]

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
_LANE_TYPES: dict[Kind, str] = {"real": "double", "bits": "i64", "mask": "i1"}
# Past this many instructions, subroutines are called instead of copied, to bound compile time.
_INLINE_BUDGET = 6000


class _Cell:
    """One value in memory."""

    def __init__(self, tracer: "Tracer", pointer: str, kind: Kind) -> None:
        self._tracer = tracer
        self._pointer = pointer
        self._kind = kind
        self._type = tracer.types[kind]

    def get(self) -> Value:
        name = self._tracer.builder.load(self._type, self._pointer)
        return Value(self._tracer, self._kind, name)

    def set(self, value: Scalar) -> None:
        stored = self._tracer.constant(value, self._kind)
        template = f"store {self._type} {{}}, ptr {{}}, align 8"
        self._tracer.builder.perform(template, stored.data, self._pointer)


class Memory:
    """Values of one kind at a pointer; `stride` 8-byte words lie between two indices."""

    def __init__(self, pointer: Value, kind: Kind = "real", stride: Scalar = 1) -> None:
        assert isinstance(pointer.machine, Tracer)
        self._tracer = pointer.machine
        self._pointer = pointer
        self._kind = kind
        self._stride = stride

    def _address(self, index: Scalar) -> str:
        return self._tracer.offset(self._pointer, index * self._stride).data

    def __getitem__(self, index: Scalar) -> Value:
        return _Cell(self._tracer, self._address(index), self._kind).get()

    def __setitem__(self, index: Scalar, value: Scalar) -> None:
        # Unless it is volatile, a store of select(c, x, what was there) becomes a masked store,
        # which AMD's processors take ten times as long for.
        stored = self._tracer.constant(value, self._kind)
        template = f"store volatile {self._tracer.types[self._kind]} {{}}, ptr {{}}, align 8"
        self._tracer.builder.perform(template, stored.data, self._address(index))

    def shared(self, index: Scalar) -> Value:
        """The one double at `index`, in every lane. It is not read again after a store."""
        double = self._tracer.builder.compute(
            "double", "load double, ptr {}", (self._address(index),), touches_memory=True
        )
        return self._tracer.spread(double, "real")

    def one_by_one(self, places: "Memory") -> Value:
        """The doubles at the first of these places, one for each lane."""
        builder = self._tracer.builder
        vector = self._tracer.types["real"]
        found = "poison"
        for lane in range(self._tracer.lanes):
            double = builder.load("double", self._address(places[lane]))
            template = f"insertelement {vector} {{}}, double {{}}, i64 {lane}"
            found = builder.compute(vector, template, (found, double))
        return Value(self._tracer, "real", found)

    def put(self, index: Scalar, value: Value) -> None:
        """Store the first lane alone."""
        builder = self._tracer.builder
        address = self._address(index)
        template = f"extractelement {self._tracer.types[value.kind]} {{}}, i64 0"
        first = builder.compute("double", template, (value.data,))
        builder.perform("store double {}, ptr {}", first, address)


class Tracer:
    """A `Machine` that records what is done to its values, for `lanes` paths at once."""

    functions = FUNCTIONS

    def __init__(self, lanes: int, has_fma: bool, builder: Builder | None = None) -> None:
        self.lanes = lanes
        self.has_fma = has_fma
        self.types: dict[Kind, str] = {
            "real": f"<{lanes} x double>",
            "bits": f"<{lanes} x i64>",
            "mask": f"<{lanes} x i1>",
            "index": "i64",
            "flag": "i1",
            "pointer": "ptr",
        }
        self.builder = builder or Builder(lanes)
        self._results: dict[str, int] = {}  # how many each subroutine has

    def widened(self, lanes: int) -> "Tracer":
        """One with other vectors, which writes into the same kernel."""
        self.builder.symbols.lanes = lanes
        self.builder.has_one_width = False
        return Tracer(lanes, self.has_fma, self.builder)

    def remember(self, key: str, value: Value) -> None:
        """A pointer or a real, until the end of the branch or the loop that is being traced."""
        self.builder.remember(key, value.data)

    def recall(self, key: str) -> Value | None:
        if (name := self.builder.recall(key)) is None:
            return None
        return Value(self, "pointer" if self.builder.symbols.types[name] == "ptr" else "real", name)

    # Values

    def argument(self, kind: Kind) -> Value:
        """The next argument of the kernel, or of the subroutine that is being traced."""
        return Value(self, kind, self.builder.argument(self.types[kind]))

    def constant(self, x: Scalar, kind: Kind = "real") -> Value:
        """x as a value of this kind. An index is spread over the lanes, and `Sites` stay."""
        if isinstance(x, Value):
            if x.kind == kind:
                return x
            assert (x.kind, kind) == ("index", "bits"), (x.kind, kind)
            return self.spread(x.data, kind)
        if isinstance(x, Sites):
            return x  # type: ignore[return-value]
        if kind == "real":
            bits = int.from_bytes(struct.pack(">d", float(x)), "big")
            return self._literal(kind, f"splat (double 0x{bits:016x})", bits)
        if kind == "index":
            bits = int(x) % 2**64
            return self._literal(kind, f"u0x{bits:X}", bits)
        if kind == "flag":
            return Value(self, kind, "true" if x else "false")
        lane = "i64" if kind == "bits" else "i1"
        return Value(self, kind, f"splat ({lane} {int(x)})")

    def _literal(self, kind: Kind, text: str, bits: int) -> Value:
        literals = self.builder.symbols.literals
        if text not in literals:
            literals[text] = Literal(is_real=kind == "real", bits=bits)
        return Value(self, kind, text)

    def spread(self, scalar: str, kind: Kind) -> Value:
        """The double or the index of this name, in every lane."""
        vector = self.types[kind]
        lane = _LANE_TYPES[kind]
        first = self._emit(kind, f"insertelement {vector} poison, {lane} {{}}, i64 0", scalar)
        zeros = f"<{self.lanes} x i32> zeroinitializer"
        return self._emit(
            kind, f"shufflevector {vector} {{}}, {vector} poison, {zeros}", first.data
        )

    def from_lane(self, x: Value, lane: int) -> Value:
        """One lane of a value of any width, in every lane."""
        assert isinstance(x.machine, Tracer)
        template = f"extractelement {x.machine.types[x.kind]} {{}}, i64 {lane}"
        return self.spread(self.builder.compute(_LANE_TYPES[x.kind], template, (x.data,)), x.kind)

    def lane_numbers(self) -> Value:
        return Value(self, "bits", f"<{', '.join(f'i64 {k}' for k in range(self.lanes))}>")

    def _emit(self, kind: Kind, template: str, *operands: str, commutes: bool = False) -> Value:
        name = self.builder.compute(self.types[kind], template, operands, False, commutes)
        return Value(self, kind, name)

    def _holes(self, args: Sequence[Value]) -> str:
        """The part of a template that lists these operands with their types."""
        return ", ".join([f"{self.types[x.kind]} {{}}" for x in args])

    # Arithmetic

    def operate(self, op: str, *operands: Scalar) -> Value:
        if op == "select":
            return self._select(*operands)
        if op == "div" and is_constant(operands[1]):
            return self.operate("mul", operands[0], 1 / Fraction(operands[1]))
        args = self._alike(operands, "real")
        x = args[0]
        if op in _CASTS:
            cast, kind = _CASTS[op]
            template = f"{cast} {self.types[x.kind]} {{}} to {self.types[kind]}"
            return self._emit(kind, template, x.data)
        if op in _INTRINSICS:
            name = f"{_INTRINSICS[op]}.v{self.lanes}f64"
            return self._intrinsic(name, "real", *args, commutes=op == "fmuladd")
        if op in FUNCTIONS:
            return self.call(op, lambda *x: [FUNCTIONS[op](*x)], *args)[0]
        if op == "total":
            return self._total(x)
        if op == "least":  # of the whole numbers in the lanes, as an index
            return self._intrinsic(f"vector.reduce.smin.v{self.lanes}i64", "index", x)
        if op in ("ctlz", "cttz"):
            return self._intrinsic(f"{op}.i64", "index", x, self.constant(False, "flag"))
        return self._negate(x) if op == "neg" else self._binary(op, *args)

    def _alike(self, operands: Sequence[Scalar], default: Kind) -> list[Value]:
        """The operands as values of one kind, which is `default` if all are constants."""
        kinds = [x.kind for x in operands if isinstance(x, Value)] or [default]
        kind: Kind = "bits" if "bits" in kinds else kinds[0]
        return [self.constant(x, kind) for x in operands]

    def _select(self, condition: Value, *choices: Scalar) -> Value:
        a, b = self._alike(choices, "index" if condition.kind == "flag" else "real")
        template = f"select {self._holes([condition, a, b])}"
        return self._emit(a.kind, template, condition.data, a.data, b.data)

    def _intrinsic(self, name: str, kind: Kind, *args: Value, commutes: bool = False) -> Value:
        result = self.types[kind]
        self.builder.declare(f"llvm.{name}", result, [self.types[x.kind] for x in args])
        template = f"call {result} @llvm.{name}({self._holes(args)})"
        return self._emit(kind, template, *[x.data for x in args], commutes=commutes)

    def _total(self, x: Value) -> Value:
        """The sum of the lanes in their order, in every lane."""
        name = f"llvm.vector.reduce.fadd.v{self.lanes}f64"
        self.builder.declare(name, "double", ["double", self.types["real"]])
        template = f"call double @{name}(double 0.0, {self._holes([x])})"
        return self.spread(self.builder.compute("double", template, (x.data,)), "real")

    def _negate(self, x: Value) -> Value:
        if x.kind != "real":
            return self.operate("sub", 0, x)
        result = self._emit("real", f"fneg {self.types['real']} {{}}", x.data)
        if x.product:
            left, right = x.product
            result.product = (-left.rounded(), right)
        return result

    def _binary(self, op: str, a: Value, b: Value) -> Value:
        if op in ("add", "sub") and (a.product or b.product):
            return self._fused_sum(a, -b if op == "sub" else b)
        kind = a.kind
        if op in ("lt", "le", "eq"):
            kind = "flag" if kind == "index" else "mask"
        opcode = (_REAL if a.kind == "real" else _WHOLE)[op]
        template = f"{opcode} {self.types[a.kind]} {{}}, {{}}"
        result = self._emit(kind, template, a.data, b.data, commutes=opcode in ("fadd", "fmul"))
        if opcode == "fmul":
            result.product = (a, b)
        return result

    def _fused_sum(self, a: Value, b: Value) -> Value:
        """a + b, of which one is a product. If both are, the second is fused."""
        if b.product:
            return self.operate("fmuladd", *b.product, a)
        assert a.product
        return self.operate("fmuladd", *a.product, b)

    # Calls

    def call(self, name: str, body: Subroutine, *args: Value) -> list[Value]:
        """The results of a pure subroutine, which is copied in place while the code is small."""
        if self.builder.count < _INLINE_BUDGET:
            return [x.rounded() for x in body(*(x.rounded() for x in args))]
        name = f"{name}.{self.lanes}"
        if name not in self._results:
            self._define(name, body, len(args))
        count = self._results[name]
        returned = self._several(count)
        template = f"call fastcc {returned} @sub.{name}({self._holes(args)})"
        packed = self.builder.compute(returned, template, tuple(x.data for x in args))
        return [
            self._emit("real", f"extractvalue {returned} {{}}, {k}", packed) for k in range(count)
        ]

    def _several(self, count: int) -> str:
        """The type of so many reals together."""
        llvm_type = f"[{count} x {self.types['real']}]"
        self.builder.symbols.vectors[llvm_type] = count
        return llvm_type

    def _define(self, name: str, body: Subroutine, arity: int) -> None:
        caller = self.builder.begin_subroutine()
        args = [
            Value(self, "real", self.builder.argument(self.types["real"], f"%a{k}"))
            for k in range(arity)
        ]
        results = body(*args)
        returned = self._several(len(results))
        packed = "poison"
        for k, x in enumerate(results):
            template = f"insertvalue {returned} {{}}, {self._holes([x])}, {k}"
            packed = self.builder.compute(returned, template, (packed, x.data))
        self.builder.end_block(f"ret {returned} {{}}", packed)
        self.builder.end_subroutine(caller, f"sub.{name}", returned)
        self._results[name] = len(results)

    def invoke(self, frame: Value) -> None:
        """Call another kernel, by the address of its `Frame`. This is meant to be rare."""
        self.builder.next_block()  # so that the call never becomes a row of a `Program`
        words = self._emit("pointer", "inttoptr i64 {} to ptr", frame.data)
        function = self.builder.load("ptr", words.data)
        self.builder.perform("call void {}(ptr {}) cold", function, words.data)
        self.builder.next_block()

    # Memory

    def offset(self, pointer: Value, words: Scalar) -> Value:
        index = self.constant(words, "index")
        return self._emit("pointer", "getelementptr i64, ptr {}, i64 {}", pointer.data, index.data)

    def cell(self, value: Value) -> _Cell:
        cell = _Cell(self, self.builder.cell(self.types[value.kind]), value.kind)
        cell.set(value)
        return cell

    def buffer(self, length: int, kind: Kind = "real") -> Memory:
        """Scratch space on the heap: a Newton matrix can outgrow a thread's stack."""
        return Memory(self.scratch(length * self.lanes), kind, self.lanes)

    def scratch(self, words: int) -> Value:
        """A pointer to so many, until the end of the branch or the loop that is being traced."""
        lines = -(-words // 8)
        return self.offset(Value(self, "pointer", SCRATCH), self.builder.take_scratch(8 * lines))

    # Control flow

    def when(self, condition: Value, rare: bool = False) -> Iterator[None]:
        return self._branch(condition, rare=rare)

    def while_(self, condition: Callable[[], Value]) -> Iterator[None]:
        head = self.builder.next_block()
        yield from self._branch(condition(), back_to=head)

    def range(self, start: Scalar, stop: Scalar, step: Scalar = 1) -> Iterator[Value]:
        counter = self.cell(self.constant(start, "index"))
        for _ in self.while_(lambda: counter.get() < stop):
            index = counter.get()
            yield index
            counter.set(index + step)

    def _branch(self, condition: Value, rare: bool = False, back_to: str = "") -> Iterator[None]:
        if condition.kind == "mask":
            condition = self._intrinsic(f"vector.reduce.or.v{self.lanes}i1", "flag", condition)
        body = self.builder.name()
        after = self.builder.name()
        template = f"br i1 {{}}, label %{body}, label %{after}"
        if rare:
            template += f", {UNLIKELY}"
        self.builder.end_block(template, condition.data, following=body)
        with self.builder.scope():
            yield
        self.builder.end_block(f"br label %{back_to or after}", following=after)
