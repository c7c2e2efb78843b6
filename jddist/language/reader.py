"""From a script's text to its products. Python's parser makes the tree, which is never compiled or run."""

from __future__ import annotations

import ast
import re
import textwrap
import warnings
from collections.abc import Mapping
from functools import lru_cache

from jddist.errors import InputError
from jddist.language.checker import checked, is_docstring
from jddist.language.limits import MAX_CHARACTERS, MAX_DEPTH
from jddist.language.product import Product, ScriptError, place
from jddist.parsing.words import folded, shown, suggestion

_SHAPE = "a script is a function, which begins like `def my_product(strike, expiry):`"
_TOO_DEEP = (
    f"it is nested past the limit of {MAX_DEPTH} levels; give its parts names, each on a line of its own"
)
# Text copied from a page or a word processor has other spaces than Python takes.
_ODD_SPACE = re.compile("[\xa0\u2000-\u200a\u202f\u3000]")
_UNWRITTEN = re.compile("[\x00-\x08\x0b-\x1f\x7f\ud800-\udfff]")
# What a line that cannot be parsed most likely needs.
_REMEDIES = (
    (r"^\s*```", "remove the lines of backticks"),
    (r"[\u2018\u2019\u201c\u201d\u201e]", 'replace the curly quotes with straight ones (")'),
    (r"\u2212|\u2013", "replace the dash with a plain minus sign (-)"),
    (r"\d\s*%\s*($|[-+*/,):])", "write a percentage as a fraction, such as 0.05"),
    (r"&&|\|\||!(?!=)", "write and, or, not"),
    (r"^\s*(el)?if\b[^=]*[^=<>!]=[^=]", "compare with =="),
    (r"^\s*(def|with|if|elif|else)\b[^:]*$", "end the line with a colon, and close its brackets"),
)


def tidied(text: str) -> str:
    """Return a source with plain spaces and line ends, and without an indent that all its lines share."""
    if len(text) > MAX_CHARACTERS:
        raise InputError(f"the script is past the limit of {MAX_CHARACTERS:,} characters; shorten it")
    text = text.removeprefix("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
    return textwrap.dedent(_ODD_SPACE.sub(" ", text))


@lru_cache(maxsize=256)
def products(text: str) -> Mapping[str, Product]:
    """Read and check every function of a `tidied` source. Raise `ScriptError` at the first fault."""
    found: dict[str, Product] = {}
    for number, node in enumerate(_parsed(text).body):
        if not number and is_docstring(node):
            continue
        if not isinstance(node, ast.FunctionDef):
            cause = "there are no imports" if isinstance(node, ast.Import | ast.ImportFrom) else _SHAPE
            raise _fault(text, node.lineno, f"{cause}; remove what stands outside the function")
        if folded(node.name) in found:
            raise _fault(text, node.lineno, f"{node.name} is defined twice; rename one of the two")
        found[folded(node.name)] = checked(node, text)
    if not found:
        raise _fault(text, 1, f"there is no function; {_SHAPE}")
    return found


def product_in(text: str, name: str | None) -> Product:
    """Return the function of this name, or the only one."""
    found = products(text)
    if name is None and len(found) == 1:
        return next(iter(found.values()))
    if name is not None and folded(name) in found:
        return found[folded(name)]
    names = [product.name for product in found.values()]
    if name is None:
        raise InputError(f"missing, and the script has several functions; give one of: {', '.join(names)}")
    raise InputError(f"the script has no function {shown(name)}; {suggestion(name, names)}")


def _fault(text: str, line: int, words: str) -> ScriptError:
    return ScriptError(f"{place(text, line)}: {words}")


def _parsed(text: str) -> ast.Module:
    if odd := _UNWRITTEN.search(text):
        line = text.count("\n", 0, odd.start()) + 1
        raise _fault(text, line, "it holds a control character; remove it, and save the script as plain text")
    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(text)
    except SyntaxError as error:
        raise _fault(text, error.lineno or 1, _explained(error)) from None
    except (RecursionError, MemoryError, ValueError):
        lines = text.split("\n")
        raise _fault(text, lines.index(max(lines, key=len)) + 1, _TOO_DEEP) from None
    pending: list[tuple[ast.AST, int, int]] = [(tree, 0, 1)]
    while pending:
        node, depth, line = pending.pop()
        line = getattr(node, "lineno", line)
        if depth > MAX_DEPTH:
            raise _fault(text, line, _TOO_DEEP)
        pending += [(child, depth + 1, line) for child in ast.iter_child_nodes(node)]
    return tree


def _explained(error: SyntaxError) -> str:
    if error.msg.startswith("too many"):
        return _TOO_DEEP
    remedy = next(
        (remedy for pattern, remedy in _REMEDIES if re.search(pattern, (error.text or "")[:300].rstrip())),
        "check the brackets, colons and quotes there",
    )
    if isinstance(error, IndentationError):
        remedy = "indent the lines under each colon alike, with spaces"
    return f"it cannot be read ({error.msg[:150]}); {remedy}"
