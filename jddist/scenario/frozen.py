"""A dict that cannot be changed, so that a scenario which holds one stays a value."""

from __future__ import annotations

from typing import Any, ClassVar, NoReturn, TypeVar

Item = TypeVar("Item")


class FrozenDict(dict[str, Item]):
    """A subclass says in `_refusal` what to do in place of changing it."""

    _refusal: ClassVar[str]

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self.items()))

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (dict(self),)

    def _frozen(self, *args: Any, **kwargs: Any) -> NoReturn:
        raise TypeError(self._refusal)

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _frozen  # type: ignore
