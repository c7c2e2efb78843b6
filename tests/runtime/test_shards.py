"""Tasks write and read training paths without zarr, so zarr is the judge of their files."""

import numpy as np
import pytest
import zarr
from hypothesis import given, settings
from hypothesis import strategies as st

from jddist.runtime import slabs
from jddist.runtime.files import LocalFiles
from jddist.runtime.records import Folder

SMALL = st.integers(1, 5)


@settings(max_examples=25, deadline=None, derandomize=True, database=None)
@given(
    st.sampled_from(["float64", "float32", "uint8", "int16"]), st.integers(1, 9), SMALL, SMALL, SMALL, SMALL
)
def test_zarr_and_the_tasks_read_each_others_files(tmp_path_factory, dtype, dates, rows, blocks, size, depth):
    root = tmp_path_factory.mktemp("slabs")
    folder = Folder(LocalFiles(root), "s")
    values = (100 * np.random.default_rng(dates).random((dates, rows, blocks * size))).astype(dtype)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(slabs, "_FILE_BYTES", depth * values[0].nbytes // blocks)
        group = slabs.Slabs(folder, "a", {"x": slabs.ArrayKind("row", rows, dtype)}, dates, blocks, size)
        group.describe({})
    for block, part in enumerate(np.split(values, blocks, axis=2)):
        for first in range(0, dates, group.depth):
            assert not slabs.is_sound(folder, "increments.a")
            group.write(block, first, {"x": part[first : first + group.depth]})
    array = zarr.open_array(root / "s/increments.a/x")
    np.testing.assert_array_equal(array[:], values)

    array[:] = values + 1
    assert slabs.is_sound(folder, "increments.a")
    read = [np.hstack([group.read("x", block, date) for block in range(blocks)]) for date in range(dates)]
    np.testing.assert_array_equal(read, values + 1, strict=True)
