"""Digital nets: a short one made for smooth functions of normals, and Sobol's beyond it."""

from __future__ import annotations

import numpy as np

from jddist.numerics.sampling import random_bits, stream

# Each row has one dimension's columns, as `python -m pipelines.nets` finds them. On up to ten assets
# they leave a half to three quarters of the variance that Sobol's do.
_COLUMNS = """
237a3 10f67 0bd7a 07a40 036ff 01d84 00e7f 00791 0036b 001b5 000ea 00075 0003b 0001c 0000f 00006 00003
18953 3eb46 164a8 35735 2ec1a 3c5a8 20f11 3729d 2ddfe 3d81d 230f9 36ac8 2e450 3cf82 20e25 37092 2cee7
353bd 25b8d 0b879 3a402 2b867 1c5eb 3d9c6 26e38 1577d 3b1b5 2aadb 1e456 3ee6b 26490 172b5 38e57 044e3
097c8 24fb8 2b33a 1ded6 27173 13baa 3f709 32a25 2bbcc 0c7f3 1d79a 2179a 10195 28dd6 34f71 1fcb0 3e95b
370cd 1ffa1 095eb 2ddf9 30f9a 380bb 107fa 371b7 2ecb9 0a865 29329 32068 34b37 109b4 2129b 0678d 0de6d
0a53d 07934 26368 15724 3ffca 0e0c5 1deab 37aae 3bfd0 1215b 28a24 1cc0d 01ef8 184c0 36dc2 39465 07c25
1efcd 0f81d 34253 2a166 15547 3a7f4 0cf43 2752e 3188f 09f2e 05826 23917 1893d 19e21 1dd96 369f2 1a09d
368d1 3ae33 3c80e 14910 3744f 086b7 051a1 0aaac 1d686 33204 03fa0 106e5 39d20 19f92 2a18d 3add0 062fa
277d4 25b9e 33a6c 3ffff 35c9a 34320 1230b 1ceec 0093c 1bc64 3b53a 02374 3bde0 046a3 1022d 3c24d 3fce7
2a9f2 3a580 3d394 14533 15456 26b33 01437 11b5a 0ed0b 354f7 19a97 05583 34a19 36979 13aa1 0811e 01696
15b6f 1b6d2 24948 17fbf 01abe 11211 28d68 0ec4f 1f4d3 23173 12cfc 2bead 18aa2 11448 2f415 2aaeb 0a4ea
33880 076b9 37eca 0c718 2745e 336f4 3e4b5 0f01f 28eb0 338fb 0556a 17059 12e03 2d976 36338 2f601 11e1e
341f3 27e1e 2c012 1db3f 3598d 237e2 36532 0a400 11e55 0d2a8 2778d 1f613 3f405 05e06 2432f 3c949 06b0d
15f65 1d014 0e403 3222b 0bb79 2b0c0 1eaac 39243 26d14 3e707 20438 35714 27f28 1a0ae 180f8 3390b 3d9af
22938 15486 2f431 10870 242a4 13ca4 28d30 2b66b 041d3 1680b 3b596 22037 1810a 1d0de 109ed 1fbe4 18656
18db5 263ff 1df82 35597 04846 00e8c 1ee59 39a5a 33218 36c89 3003d 139bd 28264 39b6d 041e9 15154 0e66b
"""
_BITS = 18  # The later digits are arbitrary.


def net(dimensions: int, size: int, sets: int) -> tuple[np.ndarray, np.ndarray]:
    """The first set (dimensions, size) of uint32 points, and the digital shifts (dimensions, sets) to all.

    Both counts are powers of two. So is that of any aligned run of sets, which together form a finer net.
    """
    rows = [[int(word, 16) for word in line.split()] for line in _COLUMNS.strip().splitlines()]
    own, doublings = size.bit_length() - 1, (size * sets).bit_length() - 1
    if dimensions > len(rows) or doublings > len(rows[0]):
        return _sobol(dimensions, size, sets)
    columns = np.array(rows, np.uint32) << (32 - _BITS)
    columns |= random_bits(stream(0, "net"), *columns.shape) >> _BITS
    return _span(columns[:dimensions, :own]), _span(columns[:dimensions, own:doublings])


def _span(columns: np.ndarray) -> np.ndarray:
    points = np.zeros((len(columns), 1), np.uint32)
    for column in columns.T:
        points = np.hstack([points, points ^ column[:, None]])
    return points


def _sobol(dimensions: int, size: int, sets: int) -> tuple[np.ndarray, np.ndarray]:
    from scipy.stats import qmc  # Slow to import.

    sobol = qmc.Sobol(dimensions, bits=32, rng=0)
    blocks = ((sobol.random(size).T * 2**32).astype(np.uint32) for _ in range(sets))
    first = np.ascontiguousarray(next(blocks))
    return first, np.stack([first[:, 0], *(block[:, 0] for block in blocks)], axis=1) ^ first[:, :1]
