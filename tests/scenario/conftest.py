import json

import pytest

from jddist.errors import InputError
from jddist.scenario import load


@pytest.fixture
def write(tmp_path):
    """Save text, bytes or a JSON value under a name, and return the path."""

    def write(name, content):
        text = content if isinstance(content, str | bytes) else json.dumps(content)
        (tmp_path / name).write_bytes(text.encode() if isinstance(text, str) else text)
        return tmp_path / name

    return write


@pytest.fixture
def refusal():
    """Return the message with which `load` refuses its arguments."""

    def refusal(*arguments):
        with pytest.raises(InputError) as caught:
            load(*arguments)
        return str(caught.value)

    return refusal


@pytest.fixture
def document():
    """Two assets that jump together, counted only by the list of spots."""
    jumps = {"law": "merton", "intensity": 1, "mean": 0.06, "stdev": 0.2, "size_correlation": 1}
    return {
        "name": "pair",
        "model": {"spot": [40, 38], "rate": 0.04, "volatility": 0.2, "jumps": [jumps]},
        "option": {"payoff": "min-put", "strike": 40, "maturity": 1, "periods": 4},
    }
