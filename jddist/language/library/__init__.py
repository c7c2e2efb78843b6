"""The products that come with jddist: one script a file, with an example row of a book in its last lines."""

from __future__ import annotations

from functools import cache
from importlib import resources

from jddist.errors import InputError
from jddist.parsing.words import folded, nearest, shown

_ENDING = ".txt"  # They are not Python, and no tool should take them for it.


@cache
def names() -> tuple[str, ...]:
    """Return the products' names."""
    files = (file.name for file in resources.files(__name__).iterdir())
    return tuple(sorted(name.removesuffix(_ENDING) for name in files if name.endswith(_ENDING)))


@cache
def text(name: str) -> str:
    """Return a product's script."""
    if (form := folded(name)) not in names():
        raise InputError(unknown(name))
    return resources.files(__name__).joinpath(form + _ENDING).read_text(encoding="utf-8")


def unknown(name: str, others: tuple[str, ...] = ()) -> str:
    """Say what is wrong with a name that is neither the library's nor one of `others`."""
    known = (*others, *names())
    longer = (product for product in known if product.startswith(folded(name)))
    meant = next(longer, None) or nearest(name, known)
    remedy = f"did you mean {meant!r}? " if meant else ""
    return (
        f"unknown product {shown(name)}; {remedy}`jddist products` lists them, and --products adds your own"
    )


def example(name: str) -> list[str]:
    """Return the header and the row of a book that prices the product, as lines of CSV."""
    return [line.removeprefix("# ") for line in text(name).splitlines()[-2:]]
