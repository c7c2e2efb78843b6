from dataclasses import dataclass
from pathlib import Path

import pytest
import xarray as xr

import jddist

WIDE = Path(__file__).with_name("wide.toml")


@dataclass
class Undisturbed:
    store: Path
    result: xr.Dataset

    def equals(self, other):
        """Bit for bit, but for the time taken."""
        return self.result.drop_vars("cpu_seconds").equals(other.drop_vars("cpu_seconds"))


@pytest.fixture(scope="session")
def undisturbed(client, tmp_path_factory):
    store = tmp_path_factory.mktemp("undisturbed") / "run.zarr"
    return Undisturbed(store, jddist.price(jddist.load(WIDE), client=client, store=store))
