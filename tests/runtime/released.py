"""What a released store must give for ever. Its `figures.json` is written once, by the release itself.

python -m tests.runtime.released FOLDER
"""

import json
import sys
from pathlib import Path

import numpy as np

import jddist

PRICES = np.array([[88.0, 99], [97, 90], [110, 104]])


def figures(store):
    """Each scenario's bounds, and its policy's values in each state on its last date but one."""
    result, found = jddist.load_result(store), {}
    for name in result.scenario.values.tolist():
        policy, row = jddist.load_policy(store, name), result.sel(scenario=name)
        prices = PRICES[:, : policy.scenario.model.assets]
        values = {
            state: policy.continuation(policy.times[-2], prices, state=state) for state in policy.states
        }
        found[name] = {"bounds": [row.lower.item(), row.upper.item()], "times": list(policy.times)}
        found[name]["values"] = {state: value.tolist() for state, value in values.items()}
    return found


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    jddist.price(jddist.load(folder / "book.json"), store=folder / "run.zarr", keep_increments=False)
    (folder / "figures.json").write_text(json.dumps(figures(folder / "run.zarr"), indent=1) + "\n")
