"""The base of every scenario class: a frozen table of fields that reports all of its faults at once."""

from __future__ import annotations

import datetime as dt
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from functools import cache
from typing import Any, ClassVar, Self

from pydantic import BaseModel, ConfigDict, PlainValidator, ValidationError

from jddist.errors import InputError
from jddist.scenario.fields import Number
from jddist.scenario.words import folded, nearest, shown, suggestion

Fault = tuple[str, str]
"""A dotted key, which may be empty, and what is wrong there with the remedy."""


class Faults(InputError):
    """All that is wrong with one table.

    Attributes
    ----------
    faults : list of (str, str)
        The dotted key and the message of each.
    partial : object
        What could be read, so that the enclosing table can still run its checks on it.
    """

    def __init__(self, faults: list[Fault], partial: Any = None) -> None:
        super().__init__("\n".join(f"{key}: {text}" if key else text for key, text in faults))
        self.faults, self.partial = faults, partial

    def __reduce__(self) -> tuple[Any, ...]:
        return Faults, (self.faults,)


def under(key: object, error: Exception) -> list[Fault]:
    """Return the faults of `error`, seen from the table that holds `key`."""
    faults = error.faults if isinstance(error, Faults) else [("", str(error))]
    return [(f"{key}.{inner}" if inner else str(key), text) for inner, text in faults]


def folded_keys(table: Any) -> dict[str, Any]:
    """Copy a table with its keys in the form in which they are compared, refusing repeats."""
    if not isinstance(table, Mapping):
        raise InputError(f"{shown(table)} is not a table; give keys with their values")
    result = {folded(str(key)): value for key, value in table.items()}
    if len(result) < len(table):
        spellings = defaultdict(list)
        for key, value in table.items():
            spellings[folded(str(key))].append(value)
        repeats = {key: values for key, values in spellings.items() if len(values) > 1}
        if faults := [(key, REPEATED) for key, values in repeats.items() if not _are_parts(values)]:
            raise Faults(faults)
        for key, parts in repeats.items():
            result[key] = {name: value for part in parts for name, value in part.items()}
    return result


def _are_parts(values: list[Any]) -> bool:
    """Tell whether these are one table, which TOML splits between ``[Model]`` and ``[[model.jumps]]``."""
    if not all(isinstance(value, Mapping) for value in values):
        return False
    return sum(map(len, values)) == len(set().union(*values))


REPEATED = "given more than once (letter case, and - against _, make no difference); keep one"


class Table(BaseModel):
    """Frozen and validated. Building one raises `InputError`; None stands for a field left out."""

    model_config = ConfigDict(frozen=True, defer_build=True)

    _place: ClassVar[str] = ""
    """Where the table stands in a file, for keys found in the wrong one."""
    _percentages: ClassVar[Mapping[str, Number]] = {}
    """The fields whose large values must be written with a percent sign."""

    def __init__(self, /, *args: Any, **values: Any) -> None:
        parsers = _parsers(type(self))
        if args:
            leading = dict(zip(parsers, args, strict=False))
            if len(leading) < len(args) or leading.keys() & values.keys():
                raise InputError(f"{type(self).__name__} takes each of these once: {', '.join(parsers)}")
            values |= leading
        known = values.keys() <= parsers.keys()
        values = values if known else folded_keys(values)
        given = {key: value for key, value in values.items() if value is not None}
        try:
            super().__init__(**given)
        except ValidationError:
            raise self._diagnose(values) from None
        if not known and values.keys() - parsers.keys():
            raise self._diagnose(values)
        if faults := [fault for check in self._checks() for fault in check(self)]:
            raise Faults(faults, self)

    @classmethod
    def _of(cls, value: Any) -> Self:
        """Take an instance as it is, and build one from a dict."""
        return value if isinstance(value, cls) else cls(**folded_keys(value))

    @classmethod
    def _checks(cls) -> Iterable[Callable[[Any], Iterator[Fault]]]:
        """Return the checks that span fields."""
        return ()

    @classmethod
    def _diagnose(cls, values: dict[str, Any]) -> Faults:
        """Find every fault: bad, unknown and missing fields, then all checks whose fields are sound."""
        parsers, faults = _parsers(cls), []
        partial = cls.model_construct({key for key, value in values.items() if value is not None})
        for key in [key for key in values if key not in parsers][:20]:
            faults.append((key if key.isidentifier() and len(key) < 60 else shown(key), cls._unknown(key)))
            # A misspelt field is not also reported as missing.
            if (meant := nearest(key, parsers)) and meant not in values:
                parsers = {name: parser for name, parser in parsers.items() if name != meant}
                partial.__dict__.pop(meant, None)
        for key, parser in parsers.items():
            if values.get(key) is not None:
                partial.__dict__.pop(key, None)
                try:
                    partial.__dict__[key] = parser(values[key])
                except ValueError as error:
                    faults += under(key, error)
                    if isinstance(error, Faults) and error.partial is not None:
                        partial.__dict__[key] = error.partial
            elif (info := cls.model_fields[key]).is_required():
                faults.append((key, f"missing; give {info.description}"))
        for check in cls._checks():
            # A check that reads a bad field stops there.
            with suppress(AttributeError):
                faults.extend(check(partial))
        return Faults(faults, partial)

    @classmethod
    def _unknown(cls, key: str) -> str:
        homes = {table._place for table in _tables(Table) if table._place and key in table.model_fields}
        if homes - {cls._place} and not nearest(key, cls.model_fields):
            return f"unknown key here; move it to {' or '.join(sorted(homes))}"
        return f"unknown key; {suggestion(key, cls.model_fields)}"

    def _given(self) -> dict[str, Any]:
        """Return the fields, as arguments that build this table again."""
        values = {key: value for key, value in self.__dict__.items() if value is not None}
        return values | {key: kind.written(values[key]) for key, kind in self._percentages.items()}


def _tables(base: type[Table]) -> Iterator[type[Table]]:
    for table in base.__subclasses__():
        yield table
        yield from _tables(table)


@cache
def _parsers(table: type[Table]) -> dict[str, Callable[..., Any]]:
    """Return each field's parser, with the required fields first as in the documented signatures."""
    fields = sorted(
        table.model_fields.items(), key=lambda item: (item[0] == "law", not item[1].is_required())
    )
    return {
        name: next(item.func for item in info.metadata if isinstance(item, PlainValidator))
        for name, info in fields
    }


def jsonable(value: Any) -> Any:
    """Turn a table or a field's value into JSON's types; a function becomes its qualified name."""
    if isinstance(value, float | int | str):
        return value
    if isinstance(value, Table):
        return {key: jsonable(item) for key, item in value._given().items()}
    if isinstance(value, tuple):
        return [jsonable(item) for item in value]
    if isinstance(value, dt.date):
        return value.isoformat()
    named = value if hasattr(value, "__qualname__") else type(value)
    return f"{getattr(named, '__module__', None) or 'builtins'}.{named.__qualname__}"
