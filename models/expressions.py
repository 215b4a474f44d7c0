"""A parser from text to CasADi expressions. Nothing in the text is ever executed."""

import math
import re
import unicodedata
from collections.abc import Callable, Iterable
from functools import reduce
from typing import Any, TypeVar

import casadi as ca

from .errors import InputError, unknown, within_limit
from .interpolation import interp
from .schema import Array

Expr = ca.SX
Symbolic = TypeVar("Symbolic", ca.SX, ca.MX)
Operand = ca.SX | ca.DM | Array | float  # what can stand beside an expression in a formula
# A number, an array over time or an expression, in a formula that gives back the kind that it was given.
Signal = Any

MAX_DEPTH = 100
MAX_CHARACTERS = 100_000

FUNCTIONS: dict[str, tuple[int, Callable[..., Expr]]] = {
    **{
        name: (1, getattr(ca, name))
        for name in (
            *("sqrt", "exp", "log", "log10", "erf", "sign", "floor", "ceil"),
            *("sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh", "asinh", "acosh", "atanh"),
        )
    },
    "ln": (1, ca.log),
    "log2": (1, lambda a: ca.log(a) / math.log(2)),
    "log1p": (1, ca.log1p),
    "expm1": (1, ca.expm1),
    "abs": (1, ca.fabs),
    "pow": (2, lambda a, b: a**b),
    "atan2": (2, ca.atan2),
    "mod": (2, lambda a, b: a - b * ca.floor(a / b)),
    "min": (2, lambda *terms: reduce(ca.fmin, terms)),
    "max": (2, lambda *terms: reduce(ca.fmax, terms)),
    "clip": (3, lambda a, low, high: ca.fmin(ca.fmax(a, low), high)),
    "where": (3, ca.if_else),
    "interp": (3, interp),
}

_BINARY: dict[str, tuple[int, Callable[[Expr, Expr], Expr]]] = {
    "<": (1, lambda a, b: a < b),
    "<=": (1, lambda a, b: a <= b),
    ">": (1, lambda a, b: a > b),
    ">=": (1, lambda a, b: a >= b),
    "+": (2, lambda a, b: a + b),
    "-": (2, lambda a, b: a - b),
    "*": (3, lambda a, b: a * b),
    "/": (3, lambda a, b: a / b),
    "^": (5, lambda a, b: a**b),
    "**": (5, lambda a, b: a**b),
}
_SIGN = 4  # -x^2 is -(x^2)
NAME = r"[^\W\d][\w\u0300-\u036f]*"
NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_TOKEN = re.compile(rf"{NUMBER}|{NAME}|\*\*|<=|>=|\S")
_TYPOGRAPHY = str.maketrans({"−": "-", "–": "-", "×": "*", "·": "*"})


def unless_nan(value: Expr, bounded: Expr) -> Expr:
    """``bounded``, but NaN where ``value`` is. Left alone, fmin and fmax turn a NaN into their other argument."""
    return ca.if_else(ca.fabs(value) <= math.inf, bounded, value)


def is_name(text: str) -> bool:
    """Whether ``text`` can name a variable."""
    return re.fullmatch(NAME, text) is not None


def canonical(name: str) -> str:
    """One spelling for names that look alike, such as the micro sign and the Greek mu."""
    return unicodedata.normalize("NFKC", name)


def names_in(text: str) -> list[str]:
    """The variables that an expression mentions, in canonical spelling."""
    tokens = [*_TOKEN.findall(text), ""]
    return [canonical(token) for k, token in enumerate(tokens[:-1]) if is_name(token) and tokens[k + 1] != "("]


class Scope:
    """The names that an expression may use."""

    def __init__(self, values: Iterable[tuple[str, Operand]] = ()) -> None:
        self._values: dict[str, Expr] = {"pi": ca.SX(math.pi)}
        for name, value in values:
            self.define(name, value)

    def define(self, name: str, value: Operand) -> None:
        self._values[canonical(name)] = ca.SX(value)

    def lookup(self, name: str) -> Expr:
        if (value := self._values.get(canonical(name))) is None:
            raise InputError(unknown("name", name, self._values))
        return value

    def parse(self, text: str) -> Expr:
        """The value of an expression in this scope."""
        within_limit(len(text), MAX_CHARACTERS, "characters", "Split the expression into terms")
        parser = _Parser(text, self)
        value = parser.expression(0, 0)
        parser.expect("")
        return value


class _Parser:
    def __init__(self, text: str, scope: Scope) -> None:
        self.text = text.translate(_TYPOGRAPHY)
        self.scope = scope
        self.matches = _TOKEN.finditer(self.text)
        self.token, self.column = "", 0
        self.advance()

    def advance(self) -> str:
        passed, match = self.token, next(self.matches, None)
        self.token, self.column = (match.group(), match.start()) if match else ("", len(self.text))
        return passed

    def fail(self, expected: str, hinted: bool = True) -> InputError:
        found = f'"{self.token[:40]}"' if self.token else "the end"
        near = self.text[max(0, self.column - 30) : self.column + 30]
        hint = ". Write a product with *" if hinted and (self.token[:1].isalnum() or self.token == "(") else ""
        return InputError(f'expected {expected}, found {found} at character {self.column + 1} of "{near}"{hint}')

    def expect(self, token: str) -> None:
        if self.token != token:
            raise self.fail(f'"{token}"' if token else "an operator")
        self.advance()

    def expression(self, binding: int, depth: int) -> Expr:
        if depth > MAX_DEPTH:
            raise InputError(f"the expression is nested more than {MAX_DEPTH} deep. Split it into terms")
        left, compared = self.operand(depth), False
        while self.token in _BINARY and _BINARY[self.token][0] > binding:
            power, apply = _BINARY[self.advance()]
            if power == 1 and compared:
                raise InputError("comparisons cannot be chained. Write (a < b)*(b < c)")
            compared = power == 1
            left = apply(left, self.expression(min(power, _SIGN), depth + 1))  # powers group from the right
            if left.is_constant() and not math.isfinite(float(left)):
                raise InputError(f'a constant part of "{self.text[:60]}" is not a finite number')
        return left

    def operand(self, depth: int) -> Expr:
        token = self.token
        if token in ("-", "+"):
            self.advance()
            value = self.expression(_SIGN, depth + 1)
            return -value if token == "-" else value
        if token == "(":
            self.advance()
            value = self.expression(0, depth + 1)
            self.expect(")")
            return value
        if re.match(r"\.?[0-9]", token):
            if not math.isfinite(float(token)):
                raise InputError(f"the number {token[:40]} is too large")
            return ca.SX(float(self.advance()))
        if not is_name(token):
            raise self.fail("a number, a name or a bracket")
        self.advance()
        return self.call(token, depth) if self.token == "(" else self.scope.lookup(token)

    def call(self, name: str, depth: int) -> Expr:
        if name not in FUNCTIONS:
            summing = "sum takes a range of a family's members, as in sum(C[1..n]). Add other terms with +"
            raise InputError(summing if name == "sum" else unknown("function", name, FUNCTIONS))
        arguments = []
        while not arguments or self.token == ",":
            self.advance()
            listed = name == "interp" and arguments
            arguments.append(self.entries(depth + 1) if listed else self.expression(0, depth + 1))
        self.expect(")")
        count, apply = FUNCTIONS[name]
        if len(arguments) != count and not (name in ("min", "max") and len(arguments) > count):
            raise InputError(f"{name} takes {count} argument{'s' * (count > 1)}, found {len(arguments)}")
        return apply(*arguments)

    def entries(self, depth: int) -> list[Expr]:
        """A list in square brackets, which may end with a comma."""
        if self.token != "[":
            raise InputError("interp takes a value and two lists, as in interp(x, [0, 1, 2], [5, 7, 8])")
        self.advance()
        entries = []
        while self.token != "]":
            entries.append(self.expression(0, depth))
            if self.token == ",":
                self.advance()
            elif self.token != "]":
                raise self.fail('"," or "]"', hinted=False)
        self.advance()
        return entries
