"""Formulas in t, read by a small parser that knows only arithmetic and some functions. Nothing is run as Python."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from growthbench.core.errors import InputError, require, unknown
from growthbench.numerics.elementary import divide, exp_to_the_ends, log

MAX_LENGTH = 2000
MAX_DEPTH = 40

CONSTANTS = {"pi": math.pi, "e": math.e}
_UNARY: dict[str, Callable[..., Array]] = {
    name: getattr(jnp, name)
    for name in (
        *("expm1", "log1p", "log2", "log10", "sqrt", "cbrt", "abs", "sign"),
        *("sin", "cos", "tan", "arcsin", "arccos", "arctan", "asin", "acos", "atan", "sinh", "cosh", "tanh"),
    )
} | {"exp": exp_to_the_ends, "log": log, "ln": log, "erf": lax.erf, "expit": lax.logistic}
_BINARY: dict[str, Callable[..., Array]] = {"min": jnp.minimum, "max": jnp.maximum, "pow": jnp.power}
_FUNCTIONS = _UNARY | _BINARY
_OPERATORS = {"+": "add", "-": "subtract", "*": "multiply", "/": "divide"}
_OPERATIONS = _FUNCTIONS | {"divide": divide}
_OPERATIONS |= {name: getattr(jnp, name) for name in ("add", "subtract", "multiply", "negative", "square")}
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)|(?P<name>[^\W\d_]\w*)|(?P<sign>\*\*|\S)"
)


class Instruction(NamedTuple):
    """For a stack machine: push a number or a name, or apply the named function to the top `arity` entries."""

    item: float | str
    arity: int = 0


@dataclass(frozen=True)
class Expression:
    """A parsed formula. Two are equal if they differ only in spacing, brackets or the spelling of a power."""

    steps: tuple[Instruction, ...]

    @property
    def names(self) -> tuple[str, ...]:
        """The variables, in order of appearance."""
        return tuple(dict.fromkeys(item for item, arity in self.steps if isinstance(item, str) and not arity))

    @property
    def functions(self) -> set[float | str]:
        return {item for item, arity in self.steps if arity}

    def evaluate(self, values: Mapping[str, Array]) -> Array:
        """Numbers take the dtype of `values["t"]`, as do the constants that `values` does not replace."""
        stack: list[Array] = []
        for item, arity in self.steps:
            if arity:
                stack[-arity:] = [_OPERATIONS[str(item)](*stack[-arity:])]
            elif isinstance(item, str):
                stack.append(values[item] if item in values else jnp.asarray(CONSTANTS[item], values["t"].dtype))
            else:
                stack.append(jnp.asarray(item, values["t"].dtype))
        return stack[0]


def parse(text: str) -> Expression:
    require(len(text) <= MAX_LENGTH, f"The formula has {len(text):,} characters; the limit is {MAX_LENGTH:,}.")
    parser = _Parser(text)
    parser.terms(0)
    parser.expect("", "an operator such as *")
    return Expression(tuple(parser.steps))


class _Parser:
    """Recursive descent with the usual precedence: -a^b is -(a^b), and a^b^c is a^(b^c)."""

    def __init__(self, text: str) -> None:
        self.text, self.tokens, self.position = text, list(_TOKEN.finditer(text)), 0
        self.steps: list[Instruction] = []

    def terms(self, depth: int) -> None:
        self.factors(depth)
        while sign := self.take("+", "-"):
            self.factors(depth)
            self.steps.append(Instruction(_OPERATORS[sign], 2))

    def factors(self, depth: int) -> None:
        self.power(depth)
        while sign := self.take("*", "/"):
            self.power(depth)
            self.steps.append(Instruction(_OPERATORS[sign], 2))

    def power(self, depth: int) -> None:
        require(depth <= MAX_DEPTH, f"The formula is nested too deeply; the limit is {MAX_DEPTH} levels.")
        if sign := self.take("+", "-"):
            self.power(depth + 1)
            self.steps += [Instruction("negative", 1)] if sign == "-" else []
            return
        self.atom(depth)
        if self.take("^", "**"):
            self.power(depth + 1)
            if self.steps[-1] == Instruction(2.0):  # far cheaper than a general power
                self.steps[-1] = Instruction("square", 1)
            else:
                self.steps.append(Instruction("pow", 2))

    def atom(self, depth: int) -> None:
        if self.take("("):
            self.terms(depth + 1)
            self.expect(")", "an operator or ')'")
            return
        if not self.ahead or (token := self.tokens[self.position]).lastgroup == "sign":
            raise self.stuck("a number, a name or '('")
        self.position += 1
        word = token.group()
        if token.lastgroup == "number":
            require(math.isfinite(float(word)), f"The number {word} in the formula is too large.")
            self.steps.append(Instruction(float(word)))
        elif self.take("("):
            self.call(word, depth)
        else:
            require(word not in _FUNCTIONS, f"In the formula, {word} is a function: write {word}(...).")
            self.steps.append(Instruction(word))

    def call(self, name: str, depth: int) -> None:
        if name not in _FUNCTIONS:
            raise InputError(f"{unknown('function in the formula:', name, _FUNCTIONS)} A product needs a *.")
        self.terms(depth + 1)
        if name in _BINARY:
            self.expect(",", f"',' and a second argument of {name}")
            self.terms(depth + 1)
        self.expect(")", f"the ')' that closes {name}")
        self.steps.append(Instruction(name, 2 if name in _BINARY else 1))

    @property
    def ahead(self) -> str:
        """The next token, which is empty at the end."""
        return self.tokens[self.position].group() if self.position < len(self.tokens) else ""

    def take(self, *signs: str) -> str:
        sign = self.ahead if self.ahead in signs else ""
        self.position += bool(sign)
        return sign

    def expect(self, sign: str, what: str) -> None:
        if self.ahead != sign:
            raise self.stuck(what)
        self.position += 1

    def stuck(self, wanted: str) -> InputError:
        found = f"{self.ahead!r} at character {self.tokens[self.position].start() + 1}" if self.ahead else "its end"
        hints = {"=": " Give only the right-hand side.", "~": " Give only the right-hand side."}
        hint = (hints | {".": " Write exp(...), with no prefix such as np."}).get(self.ahead, "")
        shown = self.text if len(self.text) <= 80 else self.text[:77] + "..."
        return InputError(f"Cannot read the formula {shown!r}: expected {wanted}, but found {found}.{hint}")
