"""A CasADi graph of scalars as LLVM's intermediate language: the same operations, in the same order."""

import struct
from collections.abc import Mapping
from typing import NamedTuple

import casadi as ca

LANES = 4  # doubles in a vector, as every processor of the last decade has them or pairs them
_BLOCK = 200  # operations in a basic block; LLVM's time grows faster than a block's length

_ARITHMETIC = {ca.OP_ADD: "fadd", ca.OP_SUB: "fsub", ca.OP_MUL: "fmul", ca.OP_DIV: "fdiv"}
_COMPARISONS = {ca.OP_LT: "olt", ca.OP_LE: "ole", ca.OP_EQ: "oeq", ca.OP_NE: "une"}
_INTRINSICS = {
    ca.OP_SQRT: "sqrt",
    ca.OP_FABS: "fabs",
    ca.OP_FMIN: "minnum",
    ca.OP_FMAX: "maxnum",
    ca.OP_COPYSIGN: "copysign",
}
_NAMES = "exp expm1 log log1p pow hypot erf fmod floor ceil"
_NAMES += " sin cos tan asin acos atan atan2 sinh cosh tanh asinh acosh atanh"
_LIBRARY = {getattr(ca, f"OP_{name.upper()}"): name for name in _NAMES.split()} | {ca.OP_CONSTPOW: "pow"}
_VECTOR = f"<{LANES} x double>"


class UnsupportedError(Exception):
    """The graph, or this machine, is left to the interpreter."""


class Alias(NamedTuple):
    """An output that overwrites the argument number ``argument``, from its entry ``offset`` on."""

    argument: int
    offset: int = 0


class Module:
    """Functions whose arguments are pointers to the nonzeros of each input, and then of each output."""

    def __init__(self) -> None:
        self._functions: list[str] = []
        self._declared: dict[str, int] = {}

    @property
    def library(self) -> list[str]:
        """The functions of the C library that the code calls."""
        return [name for name in self._declared if not name.startswith("llvm.")]

    def add(
        self, name: str, function: ca.Function, aliases: Mapping[int, Alias] | None = None, stride: int = 0
    ) -> None:
        """An output with an alias has no argument of its own. With a ``stride``, the last input and the outputs are
        vectors of `LANES` independent cases, whose entries lie that far apart."""
        self._functions.append(_Writer(function, aliases or {}, stride, self._declared).text(name))

    def __str__(self) -> str:
        calls = [f"declare double @{name}({', '.join(['double'] * count)})" for name, count in self._declared.items()]
        return "\n".join([*calls, *self._functions])


def _constant(value: float) -> str:
    return f"0x{struct.pack('>d', value).hex()}"


class _Writer:
    def __init__(
        self, function: ca.Function, aliases: Mapping[int, Alias], stride: int, declared: dict[str, int]
    ) -> None:
        self._function, self._aliases, self._stride, self._declared = function, aliases, stride, declared
        self._lines: list[str] = []
        self._vectors: set[str] = set()

    def text(self, name: str) -> str:
        f, inputs = self._function, self._function.n_in()
        own = [k for k in range(f.n_out()) if k not in self._aliases]
        registers: dict[int, str] = {}
        loaded: dict[str, tuple[int, int]] = {}
        late: list[tuple[str, int, int]] = []
        kind, operands, results = f.instruction_id, f.instruction_input, f.instruction_output
        for k in range(f.n_instructions()):
            if k % _BLOCK == _BLOCK - 1:
                self._lines.append(f"br label %b{k}\nb{k}:")
            operation, to = kind(k), results(k)
            if operation == ca.OP_CONST:
                registers[to[0]] = _constant(f.instruction_constant(k))
            elif operation == ca.OP_INPUT:
                argument, entry = operands(k)
                registers[to[0]] = value = self._load(argument, entry, bool(self._stride) and argument == inputs - 1)
                loaded[value] = argument, entry
            elif operation != ca.OP_OUTPUT:
                registers[to[0]] = self._computed(operation, [registers[j] for j in operands(k)])
            elif (alias := self._aliases.get(to[0])) is None:
                self._store(registers[operands(k)[0]], inputs + own.index(to[0]), to[1])
            elif loaded.get(value := registers[operands(k)[0]]) != (place := (alias.argument, alias.offset + to[1])):
                late.append((value, *place))  # the old entry may yet be read
        for k, entry in enumerate(late):
            if k % _BLOCK == _BLOCK - 1:
                self._lines.append(f"br label %s{k}\ns{k}:")
            self._store(*entry)
        arguments = ", ".join(f"ptr noalias %a{k}" for k in range(inputs + len(own)))
        return "\n".join([f"define void @{name}({arguments}) nounwind {{", *self._lines, "ret void", "}"])

    def _new(self, text: str, vector: bool = False) -> str:
        self._lines.append(f"{(value := f'%v{len(self._lines)}')} = {text}")
        if vector:
            self._vectors.add(value)
        return value

    def _address(self, argument: int, entry: int) -> str:
        return self._new(f"getelementptr double, ptr %a{argument}, i64 {entry}")

    def _load(self, argument: int, entry: int, vector: bool) -> str:
        address = self._address(argument, entry * (self._stride if vector else 1))
        return self._new(f"load {_VECTOR if vector else 'double'}, ptr {address}, align 8", vector)

    def _store(self, value: str, argument: int, entry: int) -> None:
        typed = f"{_VECTOR} {self._spread(value)}" if self._stride else f"double {value}"
        self._lines.append(f"store {typed}, ptr {self._address(argument, entry * (self._stride or 1))}, align 8")

    def _spread(self, value: str) -> str:
        """The value in every lane."""
        if value in self._vectors:
            return value
        first = self._new(f"insertelement {_VECTOR} poison, double {value}, i64 0")
        return self._new(f"shufflevector {_VECTOR} {first}, {_VECTOR} poison, <{LANES} x i32> zeroinitializer", True)

    def _computed(self, operation: int, values: list[str]) -> str:
        a, vector = values[0], bool(self._vectors) and not self._vectors.isdisjoint(values)
        if operation in _ARITHMETIC:
            a, b = map(self._spread, values) if vector else values
            return self._new(f"{_ARITHMETIC[operation]} {_VECTOR if vector else 'double'} {a}, {b}", vector)
        if operation == ca.OP_NEG:
            return self._new(f"fneg {_VECTOR if vector else 'double'} {a}", vector)
        if operation in (ca.OP_SQ, ca.OP_TWICE):
            return self._computed(ca.OP_MUL if operation == ca.OP_SQ else ca.OP_ADD, [a, a])
        if operation == ca.OP_INV:
            return self._computed(ca.OP_DIV, ["1.0", a])
        if operation == ca.OP_ASSIGN:
            return a
        if vector:
            raise UnsupportedError("only arithmetic runs in lanes")
        if operation in _INTRINSICS:
            return self._call(f"llvm.{_INTRINSICS[operation]}.f64", values)
        if operation in _LIBRARY:
            return self._call(_LIBRARY[operation], values, "nobuiltin")  # so that pow(x, 0.5) stays what CasADi calls
        return self._decided(operation, values)

    def _call(self, name: str, values: list[str], attribute: str = "") -> str:
        self._declared[name] = len(values)
        return self._new(f"call double @{name}({', '.join(f'double {value}' for value in values)}) {attribute}")

    def _decided(self, operation: int, values: list[str]) -> str:
        """As in C, a NaN counts as true."""

        def test(condition: str, a: str, b: str = "0.0") -> str:
            return self._new(f"fcmp {condition} double {a}, {b}")

        def choice(flag: str, then: str = "1.0", otherwise: str = "0.0") -> str:
            return self._new(f"select i1 {flag}, double {then}, double {otherwise}")

        a, b = values[0], values[-1]
        if operation in _COMPARISONS:
            return choice(test(_COMPARISONS[operation], a, b))
        if operation == ca.OP_IF_ELSE_ZERO:
            return choice(test("une", a), b)
        if operation == ca.OP_NOT:
            return choice(test("oeq", a))
        if operation in (ca.OP_AND, ca.OP_OR):
            return choice(
                self._new(f"{'and' if operation == ca.OP_AND else 'or'} i1 {test('une', a)}, {test('une', b)}")
            )
        if operation == ca.OP_SIGN:
            return choice(test("olt", a), "-1.0", choice(test("ogt", a), "1.0", a))
        raise UnsupportedError(f"CasADi's operation {operation} has no translation")
