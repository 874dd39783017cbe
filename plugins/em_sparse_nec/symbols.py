"""4nec2's symbols, arithmetic and units. Expressions are worked out here; nothing in them runs as code."""

import ast
import math
import operator
import re
from collections.abc import Callable

_UNITS = {
    "mm": 1e-3,
    "cm": 1e-2,
    "in": 0.0254,
    "ft": 0.3048,
    "pf": 1e-12,
    "nf": 1e-9,
    "uf": 1e-6,
    "nh": 1e-9,
    "uh": 1e-6,
}
_OPERATORS: dict[type, Callable[..., float]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: math.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
_FUNCTIONS: dict[str, Callable[[float], float]] = {
    "sin": lambda degrees: math.sin(math.radians(degrees)),
    "cos": lambda degrees: math.cos(math.radians(degrees)),
    "tan": lambda degrees: math.tan(math.radians(degrees)),
    "atn": lambda ratio: math.degrees(math.atan(ratio)),
    "sqr": math.sqrt,
    "exp": math.exp,
    "log": math.log,
    "log10": math.log10,
    "abs": abs,
}
_TOKEN = re.compile(r"#(\d+)|((?:\d+\.?\d*|\.\d+)(?:[ed][+-]?\d+)?)\s*([a-z]\w*)?|([a-z_]\w*)", re.ASCII)
_PLAIN = re.compile(r"-?\d{1,20}(\.\d{0,20})?([eE][+-]?\d\d?)?", re.ASCII)
_LONGEST = 500


class Symbols:
    def __init__(self) -> None:
        self._values = {"pi": math.pi, **_UNITS}
        self.used = False

    def define(self, text: str) -> None:
        """From the rest of an SY card: name = expression, or several with commas between."""
        self.used = True
        for definition in filter(str.strip, text.split(",")):
            name, equals, expression = definition.partition("=")
            if not equals:
                raise ValueError("an SY card needs name = value.")
            self._values[name.strip().lower()] = self.value(expression)

    def value(self, field: str) -> float:
        if _PLAIN.fullmatch(field):
            return float(field)
        try:
            python = _TOKEN.sub(_as_python, field.strip().lower()).replace("^", "**")
            value = self._evaluate(ast.parse(python, mode="eval").body) if len(field) < _LONGEST else math.nan
        except (SyntaxError, ArithmeticError, KeyError, ValueError, TypeError, RecursionError, MemoryError):
            value = math.nan
        if not math.isfinite(value):
            raise ValueError(f'"{field.strip()[:40]}" is not a number, nor made of the symbols defined before it.')
        return value

    def _evaluate(self, node: ast.expr) -> float:
        match node:
            case ast.Constant(value=float(number)):
                return number
            case ast.Name(id=name):
                return self._values[name[1:]]
            case ast.UnaryOp(op=sign, operand=operand):
                return _OPERATORS[type(sign)](self._evaluate(operand))
            case ast.BinOp(left=left, op=sign, right=right):
                return _OPERATORS[type(sign)](self._evaluate(left), self._evaluate(right))
            case ast.Call(func=ast.Name(id=name), args=[argument]):
                return _FUNCTIONS[name[1:]](self._evaluate(argument))
        raise ValueError


def _as_python(token: re.Match[str]) -> str:
    gauge, number, unit, name = token.groups()
    if gauge:  # the radius of an American wire gauge, in metres
        return repr(0.127e-3 / 2 * 92 ** ((36 - int(gauge)) / 39))
    if number:
        return repr(float(number.replace("d", "e")) * (_UNITS[unit] if unit else 1))
    return f"_{name}"  # so that "in" and "lambda" are plain names
