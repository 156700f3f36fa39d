"""Parsing and checking model formulas, such as ~ sex + time.

formulaic evaluates a term as Python code, so each term is checked against a list of allowed syntax
before it is evaluated.
"""

import ast
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import Any

from jstl.errors import InputError

FUNCTIONS = ("C", "I", "log", "center", "scale", "poly", "bs", "clip")
COLUMN_PREFIX = "column_"  # a name in backticks is replaced by this prefix and the name in hex

_ENCODED = f"{COLUMN_PREFIX}((?:[0-9a-f]{{2}})+)_"
# A name in backticks, or a plain one that could be mistaken for an encoded name.
_TO_ENCODE = rf"""'[^']*'|"[^"]*"|`([^`]+)`|\b(\w*{COLUMN_PREFIX}[0-9a-f]+_\w*)"""
_LONGEST = 500  # characters
_MOST_CROSSINGS = 8
_LARGEST_POWER, _LARGEST_ORDER = 3, 30
_SYNTAX = (
    *(ast.Expression, ast.Load, ast.Name, ast.Constant, ast.List, ast.Tuple, ast.Call, ast.keyword),
    *(ast.BinOp, ast.Add, ast.Sub, ast.Mult, ast.Div, ast.Pow, ast.Mod, ast.FloorDiv),
    *(ast.BitAnd, ast.BitOr, ast.UnaryOp, ast.USub, ast.UAdd, ast.Invert),
    *(ast.Compare, ast.Eq, ast.NotEq, ast.Lt, ast.LtE, ast.Gt, ast.GtE),
)
_KEYWORDS = ("degree", "df", "knots", "raw", "levels", "include_intercept", "center", "scale")


@dataclass(frozen=True)
class Formula:
    terms: Any  # a formulaic.Formula
    variables: tuple[str, ...]
    numbers: frozenset[str]  # the variables that stand outside C() and outside any comparison
    functions: tuple[tuple[str, str], ...]  # (variable, text) of each factor with one variable


def spelt(text: str) -> str:
    """The text with each encoded column name restored, without backticks."""
    return re.sub(_ENCODED, lambda m: bytes.fromhex(m[1]).decode(errors="replace"), text)


def as_typed(text: str) -> str:
    """The text with each encoded column name restored, in backticks."""
    return re.sub(_ENCODED, lambda name: f"`{spelt(name[0])}`", text)


@cache
def parsed(text: str) -> Formula:
    """Parse and check a formula. An InputError says what is wrong, but does not name the rate."""
    from formulaic import Formula as Terms
    from formulaic.errors import FormulaicError

    if len(text) > _LONGEST:
        raise InputError(f"a formula may have at most {_LONGEST} characters")
    body = text.strip().removeprefix("~")
    body = re.sub(_TO_ENCODE, _encoded, body)
    body = re.sub(r"""('[^']*'|"[^"]*")|\^""", lambda part: part[1] or "**", body)  # R's power
    _refuse_huge_expansion(body)
    try:
        terms = Terms(body)
        factors = [factor for term in terms for factor in term.factors]
    except (FormulaicError, SyntaxError, ValueError, RecursionError) as error:
        hint = " A comparison goes inside I(), as in I(Age > 0)." * bool(re.search("[<>=]", body))
        raise InputError(spelt(str(error).splitlines()[0]) + hint) from None
    except (AttributeError, TypeError):
        raise InputError(
            "give only the right-hand side of a formula, such as ~ sex + time"
        ) from None
    if not len(terms):
        raise InputError("the formula has no terms")
    names: list[str] = []
    numbers: set[str] = set()
    functions = []
    for factor in factors:
        if factor.eval_method.value == "lookup":
            names.append(factor.expr)
            numbers.add(factor.expr)
            functions.append((factor.expr, factor.expr))
        elif factor.eval_method.value == "python":
            used = _checked_variables(factor.expr)
            names += used
            functions += [(used[0], _as_a_term(factor.expr))] * (len(set(used)) == 1)
            numbers.update(_outside_factors(ast.parse(factor.expr.strip(), mode="eval")))
    return Formula(
        terms, tuple(dict.fromkeys(names)), frozenset(numbers.intersection(names)), tuple(functions)
    )


def _as_a_term(code: str) -> str:
    """Code as it must stand in a formula. formulaic has taken the braces off {x + 1}."""
    is_whole = isinstance(ast.parse(code.strip(), mode="eval").body, ast.Call | ast.Name)
    return code if is_whole else f"I({code})"


def _encoded(found: re.Match[str]) -> str:
    name = found[1] or found[2]
    return f"{COLUMN_PREFIX}{name.encode().hex()}_" if name else found[0]


def _outside_factors(node: ast.AST) -> Iterator[str]:
    makes_factor = isinstance(node, ast.Call) and ast.unparse(node.func) == "C"
    if isinstance(node, ast.Name):
        yield node.id
    elif not makes_factor and not isinstance(node, ast.Compare):
        for child in ast.iter_child_nodes(node):
            yield from _outside_factors(child)


def _refuse_huge_expansion(body: str) -> None:
    """Refuse a formula that would take too long even to expand into its terms."""
    outside_calls, calls = body, 1
    while calls:
        outside_calls, calls = re.subn(r"\w+\((?:[^()]|\([^()]*\))*\)", "f", outside_calls)
    powers = re.findall(r"\*\*\s*(\(?\d*)", outside_calls)
    if len(powers) > 1 or not all(
        power.isdecimal() and int(power) <= _LARGEST_POWER for power in powers
    ):
        raise InputError(
            "a formula may have only one power of its terms, as in (a + b + c)^2, and the exponent "
            f"may be at most {_LARGEST_POWER}"
        )
    if len(re.findall(r"[*/]|\):\(", outside_calls)) > _MOST_CROSSINGS:
        raise InputError(
            f"the formula is too large: it crosses terms more than {_MOST_CROSSINGS} times"
        )


def _checked_variables(code: str) -> list[str]:
    """The variables in a term, after checking that the term uses only allowed syntax."""

    def refusal(cause: str) -> InputError:
        return InputError(f"the term {spelt(code)} {cause}")

    tree = ast.parse(code.strip(), mode="eval")
    called = [node.func for node in ast.walk(tree) if isinstance(node, ast.Call)]
    for function in called:
        if ast.unparse(function) in ("factor", "as_factor"):
            raise refusal("uses a function of the R language: write C() in place of factor()")
        if not isinstance(function, ast.Name) or function.id not in FUNCTIONS:
            raise refusal(f"calls {ast.unparse(function)}: only {', '.join(FUNCTIONS)} may be used")
    for node in ast.walk(tree):
        if not isinstance(node, _SYNTAX):
            syntax = ast.unparse(node) or type(node).__name__
            raise refusal(f"contains {syntax}, which no formula may contain")
        if isinstance(node, ast.keyword) and node.arg not in _KEYWORDS:
            raise refusal(f"has the argument {node.arg}: only {', '.join(_KEYWORDS)} may be used")
        if isinstance(node, ast.BinOp) and not _is_plain_arithmetic(node):
            raise refusal("does arithmetic on text or lists, or has too high a power")
        if isinstance(node, ast.Call) and ast.unparse(node.func) in ("poly", "bs"):
            orders = [
                *node.args[1:2],
                *(k.value for k in node.keywords if k.arg in ("degree", "df")),
            ]
            if not all(_is_small(order, _LARGEST_ORDER) for order in orders):
                raise refusal(f"is too large: its degree must be a number up to {_LARGEST_ORDER}")
        if isinstance(node, ast.Call) and ast.unparse(node.func) == "clip" and not _is_range(node):
            raise refusal(
                "needs the form clip(x, low, high), where low and high are numbers and low <= high"
            )
    names = [node for node in ast.walk(tree) if isinstance(node, ast.Name) and node not in called]
    if not names:
        raise refusal("contains no variable")
    return [name.id for name in names]


def _is_range(call: ast.Call) -> bool:
    try:
        low, high = (float(ast.literal_eval(end)) for end in call.args[1:])
    except (ValueError, TypeError):
        return False
    return low <= high and not call.keywords


def _is_plain_arithmetic(node: ast.BinOp) -> bool:
    for side in (node.left, node.right):
        is_text = isinstance(side, ast.Constant) and not isinstance(side.value, int | float)
        if is_text or isinstance(side, ast.List | ast.Tuple):
            return False
    if not isinstance(node.op, ast.Pow):
        return True
    nested = any(isinstance(inner, ast.Pow) for inner in ast.walk(node.left))
    return _is_small(node.right, 10) and not nested


def _is_small(node: ast.expr, most: float) -> bool:
    node = node.operand if isinstance(node, ast.UnaryOp) else node
    return (
        isinstance(node, ast.Constant)
        and isinstance(node.value, int | float)
        and node.value <= most
    )
