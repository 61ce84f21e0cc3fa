"""Kernels from text. The text is parsed, and never run."""

import ast
import inspect
import re
from typing import Any

from covreg_xr.errors import CovRegError
from covreg_xr.model import kernels
from covreg_xr.model.kernels import Kernel

_KERNELS = {name.lower(): getattr(kernels, name) for name in kernels.__all__ if name != "Kernel"}
_KERNELS |= dict.fromkeys(["se", "rbf"], kernels.SquaredExponential)
_LONGEST = 1000
# A quoted text, to leave alone, or a date or a number with a unit, to put in quotes.
_DATE, _LENGTH = r"\d{4}-\d\d(?:-\d\d(?:T[\d:]+)?)?", r"\d+\.?\d* ?(?![eE][-+]?\d)[^\W\d_]+"
_QUANTITY = re.compile(rf"""'[^']*'|"[^"]*"|(?<![\w.])({_DATE}|{_LENGTH})""")


def parse_kernel(text: str) -> Kernel:
    """Read a kernel as Python writes it, such as `Periodic('1 year') + Matern(nu=1.5)`.

    Case is free, and so are empty brackets and the quotes round lengths and names:
    `periodic(1 year) * se`.
    """
    try:
        if len(text) > _LONGEST:
            raise ValueError(f"it is over {_LONGEST} characters long")
        source = re.sub("(?i)squared-exp", "squaredexp", text.strip())
        source = _QUANTITY.sub(lambda match: repr(match[1]) if match[1] else match[0], source)
        return _kernel(ast.parse(source, mode="eval").body)
    except CovRegError:
        raise
    except (SyntaxError, ValueError, TypeError, RecursionError, OverflowError) as error:
        reason = error.msg if isinstance(error, SyntaxError) else error
        raise CovRegError(
            f"Cannot read the kernel {text[:80]!r}: {reason}. Join SquaredExponential, Matern, "
            'Periodic, Groups, Step and Constant with + and *, as in "Periodic(1 year) + Matern".'
        ) from None


def _kernel(node: ast.expr) -> Kernel:
    match node:
        case ast.BinOp(left, ast.Add(), right):
            return _kernel(left) + _kernel(right)
        case ast.BinOp(left, ast.Mult(), right):
            return _kernel(left) * _kernel(right)
        case ast.Call(function, arguments, keywords):
            named = {str(keyword.arg): _value(keyword.value) for keyword in keywords}
            return _build(function, [_value(argument) for argument in arguments], named)
    return _build(node, [], {})


def _build(node: ast.expr, arguments: list[Any], named: dict[str, Any]) -> Kernel:
    name = ast.unparse(node)
    kind = _KERNELS.get(name.removeprefix("cx.").replace("_", "").lower())
    if kind is None:
        raise ValueError(f"{name} is not a kernel")
    signature = inspect.signature(kind)
    try:
        signature.bind(*arguments, **named)
    except TypeError as error:
        takes = ", ".join(signature.parameters) or "no arguments"
        raise ValueError(f"{error} ({kind.__name__} takes {takes})") from None
    return kind(*arguments, **named)


def _value(node: ast.expr) -> Any:
    match node:
        case ast.Constant(str() | int() | float() | None as value):
            return value
        case ast.List(items) | ast.Tuple(items):
            return [_value(item) for item in items]
        case ast.Name() | ast.Attribute(ast.Name()):
            return ast.unparse(node)
        case ast.UnaryOp(ast.USub(), ast.Constant(int() | float() as number)):
            return -number
        case ast.BinOp(ast.Constant(int() as top), ast.Div(), ast.Constant(int() as bottom)):
            return top / (bottom or float("nan"))
    raise ValueError(f"{ast.unparse(node)} is not a number, a length or a name")
