"""The base of every scenario class: a frozen table of fields that reports all of its faults at once."""

from __future__ import annotations

import datetime as dt
import inspect
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cache
from typing import Any, ClassVar, Self

from pydantic import BaseModel, ConfigDict, PlainValidator, ValidationError

from jddist.errors import InputError
from jddist.parsing.dates import is_dated, is_tenor
from jddist.parsing.fields import Number
from jddist.parsing.numerals import inline, to_items
from jddist.parsing.words import folded, nearest, shown, suggestion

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
    table = inline(table)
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
    _leading: ClassVar[tuple[str, ...]] = ()
    """The fields that come first among positional arguments, where the required ones do not."""
    _unwritten: ClassVar[tuple[str, ...]] = ()
    """The fields that are left out of a written table while they have their defaults."""
    _settled: ClassVar[tuple[str, ...]] = ()
    """The fields whose defaults only stand in until the checks settle or refuse them."""
    _claims: ClassVar[tuple[str, ...]] = ()
    """The fields that say something only if they are given, even where that is their default."""
    _keywords: ClassVar[tuple[str, ...]] = ()
    """Arguments that are no fields, as `_arranged` moves them elsewhere."""
    _per_asset: ClassVar[tuple[str, ...]] = ()
    """The fields that may hold a list or a matrix with an entry for each asset."""
    _nested: ClassVar[tuple[str, ...]] = ()
    """The fields that hold a table, or a list of tables, with per-asset fields of its own."""
    _dated: ClassVar[Mapping[str, str]] = {}
    """Each field of times in years, with the field that takes calendar dates in its place."""

    def __init__(self, /, *args: Any, **values: Any) -> None:
        parsers = _parsers(type(self))
        if args:
            leading = dict(zip(parsers, args, strict=False))
            if len(leading) < len(args) or leading.keys() & values.keys():
                raise InputError(f"{type(self).__name__} takes each of these once: {', '.join(parsers)}")
            values |= leading
        values = self._arranged(values if values.keys() <= parsers.keys() else folded_keys(values))
        given = {key: value for key, value in values.items() if value is not None}
        try:
            super().__init__(**given)
        except ValidationError:
            raise self._diagnose(values) from None
        if not values.keys() <= parsers.keys():
            raise self._diagnose(values)
        if faults := self._checked([]):
            raise Faults(faults, self)

    @classmethod
    def __pydantic_init_subclass__(cls, **kwargs: Any) -> None:
        cls.__signature__ = _signature(cls)

    @classmethod
    def model_rebuild(cls, **kwargs: Any) -> bool | None:  # type: ignore[override]
        """Build the validator, as pydantic does on first use, and keep the signature that `help` shows."""
        try:
            return super().model_rebuild(**kwargs)
        finally:
            cls.__signature__ = _signature(cls)

    def __repr_args__(self) -> Iterator[tuple[str, Any]]:
        defaults = _defaults(type(self))
        return (
            (key, value) for key, value in self.__dict__.items() if key == "law" or value != defaults[key]
        )

    def _checked(self, faults: list[Fault]) -> list[Fault]:
        """Run the checks that span fields, and return their faults after those already known."""
        for check in self._checks():
            try:
                faults.extend(check(self))
            except AttributeError:
                # A check that reads a bad field stops there.
                if not faults:
                    raise
        return faults

    @classmethod
    def _of(cls, value: Any) -> Self:
        """Take an instance as it is, and build one from a dict."""
        return value if isinstance(value, cls) else cls(**folded_keys(value))

    @classmethod
    def _arranged(cls, values: dict[str, Any]) -> dict[str, Any]:
        """Move the values that were given under a neighbouring key, such as a date under ``maturity``."""
        for years, dates in cls._dated.items():
            if values.get(dates) is None and is_dated(values.get(years)):
                values[dates] = values.pop(years)
            elif values.get(years) is None and is_tenor(values.get(dates)):
                values[years] = values.pop(dates)
        return values

    def _has(self, key: str) -> bool:
        """Tell whether an optional field was given, even if it could not be read."""
        return self.__dict__.get(key, True) is not None

    def _one_of(self, first: str, second: str, remedy: str) -> Iterator[Fault]:
        """Check that exactly one of two fields was given."""
        if self._has(first) and self._has(second):
            yield second, f"{first} is given too; keep one of the two"
        elif not (self._has(first) or self._has(second)):
            yield first, f"missing; give {remedy}"

    def _with(self, **values: Any) -> Self:
        """Return an unchecked copy with other values, or this table if they are its own."""
        if all(self.__dict__.get(key) is value for key, value in values.items()):
            return self
        return self.model_copy(update=values)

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
        return Faults(partial._checked(faults), partial)

    @classmethod
    def _unknown(cls, key: str) -> str:
        homes = {table._place for table in _tables(Table) if table._place and key in table.model_fields}
        if homes - {cls._place} and not nearest(key, cls.model_fields):
            return f"unknown key here; move it to {' or '.join(sorted(homes))}"
        return f"unknown key; {suggestion(key, cls.model_fields)}"

    def _given(self) -> dict[str, Any]:
        """Return the arguments that a changed copy starts from."""
        values = self._written()
        return {k: v for k, v in values.items() if k not in self._claims or k in self.model_fields_set}

    def _written(self) -> dict[str, Any]:
        """Return the fields, as arguments that build this table again."""
        values = {key: value for key, value in self.__dict__.items() if value is not None}
        for key in self._unwritten:
            if values.get(key) == _defaults(type(self))[key]:
                del values[key]
        large = self._percentages.items()
        return values | {key: kind.written(values[key]) for key, kind in large if key in values}


@cache
def _defaults(table: type[Table]) -> dict[str, Any]:
    return {name: info.default for name, info in table.model_fields.items()}


def table_list(build: Callable[[Any], Table], most: int, what: str) -> Callable[[Any], tuple[Any, ...]]:
    """Make a parser of a list of up to `most` tables, or of a single one; `what` names them."""

    def parse(value: Any) -> tuple[Any, ...]:
        if isinstance(value, str) and value.strip().lower() in ("[]", "none"):
            return ()
        if not isinstance(value := inline(value), list | tuple):
            value = [value]
        built: list[Any] = []
        faults = []
        for index, item in enumerate(to_items(value, most, what) or () if value else ()):
            try:
                built.append(build(item))
            except ValueError as error:
                faults += under(index, error)
                built.append(getattr(error, "partial", None))
        if faults:
            raise Faults(faults, tuple(built))
        return tuple(built)

    return parse


def _tables(base: type[Table]) -> Iterator[type[Table]]:
    for table in base.__subclasses__():
        yield table
        yield from _tables(table)


@cache
def _parsers(table: type[Table]) -> dict[str, Callable[..., Any]]:
    """Return each field's parser, with the required fields first as in the documented signatures."""
    fields = sorted(
        table.model_fields.items(),
        key=lambda item: (item[0] == "law", item[0] not in table._leading, not item[1].is_required()),
    )
    return {
        name: next(item.func for item in info.metadata if isinstance(item, PlainValidator))
        for name, info in fields
    }


def _signature(table: type[Table]) -> inspect.Signature:
    """Return the arguments in their positional order. Their types are in the docstring, in plain words."""
    parameter, parameters = inspect.Parameter, []
    for name in _parsers(table):
        info = table.model_fields[name]
        is_plain = not (name in table._settled or isinstance(info.default, Table | Mapping))
        default = parameter.empty if info.is_required() else info.default if is_plain else None
        parameters.append(parameter(name, parameter.POSITIONAL_OR_KEYWORD, default=default))
    parameters += [parameter(name, parameter.KEYWORD_ONLY, default=None) for name in table._keywords]
    return inspect.Signature(parameters)


def jsonable(value: Any) -> Any:
    """Turn a table or a field's value into JSON's types; a function becomes its qualified name."""
    if isinstance(value, float | int | str):
        return value
    if isinstance(value, Table):
        return {key: jsonable(item) for key, item in value._written().items()}
    if isinstance(value, tuple):
        return [jsonable(item) for item in value]
    if isinstance(value, Mapping):
        return {key: jsonable(item) for key, item in value.items()}
    if hasattr(value, "_written"):
        return value._written()
    if isinstance(value, dt.date):
        return value.isoformat()
    if hasattr(value, "_written"):
        return value._written()
    named = value if hasattr(value, "__qualname__") else type(value)
    return f"{getattr(named, '__module__', None) or 'builtins'}.{named.__qualname__}"
