"""TOML and JSON scenario files."""

from __future__ import annotations

import json
import re
import tomllib
from collections import Counter
from collections.abc import Callable, Collection
from typing import Any

from jddist.errors import InputError
from jddist.parsing.words import folded, is_remark, shown
from jddist.reading.draft import Draft
from jddist.reading.sources import PastLimit
from jddist.scenario.keys import is_key
from jddist.scenario.limits import MAX_ASSETS, MAX_DATES, MAX_SCENARIOS, TOO_MANY

_LONG_LIST = re.compile(r"\[[^\[\]]{500000,}|correlation\s*=\s*\[\s*\[\s*[-+\d][^=#]{500000,}")
# Text copied from a page has other spaces than the parsers take. Within quotes and comments they may stay.
_ODD_SPACE = re.compile("[\xa0\u2000-\u200a\u202f\u3000]")
_QUOTED_OR_ODD_SPACE = re.compile(
    rf"""("{{3}}.*?"{{3}}|'{{3}}.*?'{{3}}|"(?:[^"\\\n]|\\.)*+"?|'[^'\n]*+'?|#[^\n]*)|{_ODD_SPACE.pattern}""",
    re.DOTALL,
)
_JSON_EXTRAS = [
    re.compile(rf'("(?:[^"\\]|\\.)*+"?)|{extra}', re.DOTALL)
    for extra in (r"//[^\n]*|/\*.*?(?:\*/|\Z)", r",(?=\s*+[]}])")
]
# What a line that cannot be parsed most likely needs.
_REMEDIES = (
    (r"^\s*```", "remove the lines of backticks"),
    (r"(?<!:)//|/\*", "begin a comment with #"),
    (r"[\u2018\u2019\u201c\u201d\u201e]", 'replace the curly quotes with straight ones (")'),
    (r"\u2212|\u2013", "replace the dash with a plain minus sign (-)"),
    (r"[=:\[,]\s*-?[\d.]+\s*%", 'put a percentage in quotes, as in "20%"'),
    (r"[=:]\s*-?\d+,\d", "write a number with a decimal point and no commas, and a list in [ ]"),
    (r"[=:\[,]\s*-?\.\d", "put a 0 before the decimal point"),
    (r"[=:\[,]\s*\d+[/.]\d+[/.]\d", 'write a date as year-month-day, like "2027-03-15"'),
    (r"[=:]\s*[A-Za-z]", 'put text in quotes, as in "min-put"'),
    (r"^\s*[]}],?\s*$", "check that the brackets pair"),
)


def reader_for(content: object, suffix: str) -> Callable[[str], list[Draft]] | None:
    """Return the reader of a document; None for a sheet. Without a known ending, the text tells."""
    if not isinstance(content, str) or suffix in (".csv", ".tsv"):
        return None
    if suffix == ".json" or (suffix != ".toml" and re.match(r"\s*(\[\s*)?\{", content)):
        return read_json
    table = r"(?im)^[ \t]*(\[ *(model|option|note|script) *\]|(model|option|note|script) *[.=].*=)"
    return read_toml if suffix == ".toml" or re.search(table, content[:100_000]) else None


def without_others(draft: Draft, keep: Collection[str]) -> Draft:
    """Drop a document's remarks, and move its keys whose folded forms are in `keep` to its kept text."""
    if isinstance(document := draft.document, dict) and isinstance(document.get("kept", {}), dict):
        for title in [title for title in document if folded(title) in keep]:
            value = document[title] if is_key(title) else document.pop(title)
            document.setdefault("kept", {})[title] = "" if value is None else str(value)
        for title in [title for title in document if is_remark(title) and isinstance(document[title], str)]:
            if folded(title) != "note":
                del document[title]
    return draft


def _plain_spaces(text: str) -> str:
    return _QUOTED_OR_ODD_SPACE.sub(lambda match: match[1] or " ", text) if _ODD_SPACE.search(text) else text


def read_toml(text: str) -> list[Draft]:
    """Read the one scenario of a TOML file."""
    # The parser would take many seconds over a list that no field allows.
    if any(run.count(",") > MAX_ASSETS * (MAX_ASSETS + 1) for run in _LONG_LIST.findall(text)):
        raise PastLimit(
            f"a list is past the limits of {MAX_ASSETS} assets, {MAX_DATES:,} exercise dates and "
            f"{MAX_SCENARIOS:,} scenarios; shorten it"
        )
    try:
        return [Draft("", tomllib.loads(_plain_spaces(text)))]
    except (ValueError, RecursionError) as error:
        repeated = re.search("overwrite|twice", str(error))
        remedy = "give each key and table once; a file with several scenarios is JSON or CSV"
        raise _unreadable("TOML", text, error, remedy if repeated else None) from None


def read_json(text: str) -> list[Draft]:
    """Read the scenario, or the list of scenarios, of a JSON file."""
    try:
        content = _parsed_json(_plain_spaces(text))
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        several = str(error).startswith("Extra data")
        remedy = "put several scenarios in one list, as in [{...}, {...}]"
        raise _unreadable("JSON", text, error, remedy if several else None) from None
    if not isinstance(content, list):
        return [Draft("", content)]
    if len(content) > MAX_SCENARIOS:
        raise PastLimit(TOO_MANY)
    if not content:
        raise InputError("the list holds no scenario; add one")
    return [Draft(f"scenario {number}", document) for number, document in enumerate(content, 1)]


def _parsed_json(text: str) -> Any:
    """Parse JSON, which people also write with comments and with a comma after the last entry."""
    try:
        return json.loads(text, object_pairs_hook=_without_repeats)
    except json.JSONDecodeError:
        for extra in _JSON_EXTRAS:
            # Blanks take their place, so that a message's line and column stay true.
            text = extra.sub(lambda match: match[1] or re.sub(r"[^\n]", " ", match[0]), text)
        return json.loads(text, object_pairs_hook=_without_repeats)


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table = dict(pairs)
    if len(table) < len(pairs):
        key = Counter(key for key, _ in pairs).most_common(1)[0][0]
        values = " and ".join([shown(value) for name, value in pairs if name == key][:2])
        raise InputError(f"{shown(key)} is given more than once in one object, as {values}; keep one")
    return table


def _unreadable(language: str, text: str, error: Exception, remedy: str | None) -> InputError:
    cause = "it is nested too deeply" if isinstance(error, RecursionError) else str(error)[:200]
    line = ""
    if place := re.search(r"line (\d+),? column (\d+)", cause):
        number, column = int(place[1]), int(place[2])
        line = "".join(text.split("\n", number)[number - 1 : number])[max(0, column - 36) : column + 20]
    elif "end of document" in cause:
        line = text.rstrip().rpartition("\n")[2][-56:]
    remedy = remedy or next(
        (remedy for pattern, remedy in _REMEDIES if re.search(pattern, line)),
        "check the quotes, commas and brackets there",
    )
    near = f", near {shown(line.strip())}" if line.strip() else ""
    return InputError(f"not valid {language}: {cause}{near}; {remedy}")
