"""Seeded random scripts, with their terms and some paths of prices."""

import random

import numpy as np

GRID = [k / 24 for k in range(1, 25)]
FIRST = "def drawn(initial, levels, rate, dense, sparse, other, paid):"
SETUP = ["x = 0", "y = rate", "f = False", "g = True", "hit = initial < 0", "last = initial", "top = 100"]
# Most of these can be monitored, and the others only look so.
WATCHING = [
    "if any(spot < {low} * initial):\n    f = True",
    "f = f or min(spot / initial) <= {low}",
    "if not f and max(spot / initial) - {high} > 0:\n    f = True",
    "g = g and all({low} < spot / initial < {high})",
    "if spot[0] > 100 * {high}:\n    f = True\nelif spot[0] < 100 * {low}:\n    g = False",
    "if spot[0] > 100 * {low}:\n    pass\nelif spot[0] < 100 * {high}:\n    f = 1",
    "hit = hit or spot < {low} * last",
    "hit = hit or 1 - spot / initial > 1 - {low}",
    "if y > rate and any(spot >= {high} * last):\n    f = True",
    "if any(spot * x > 90 * x):\n    f = True",
    "top = max(top, max(spot * 100 / initial))",
    "if spot[-1] < top:\n    top = spot[-1]",
    "last = min(last, spot)",
    "top = min(top, -spot[0] + 200, 99)",
    "worst = min(spot / initial)\nif worst < {low}:\n    g = False",
    "if all(spot < {low} * initial):\n    f = True",
    "top = max(top, min(spot * 100 / initial))",
    "if spot[0] < 100 * {low}:\n    f = not f",
    "f = spot[0] < 100 * {low}",
    "if f and spot[0] > 100:\n    g = False\nif spot[0] < 100 * {low}:\n    f = True",
    "if 100 * {low} < spot[0] < 99:\n    f = True",
    "if min(spot[0], top) < 100 * {low}:\n    f = True",
    "top = max(top, spot[0])\nif spot[0] < {low} * top:\n    f = True",
    "x += spot[0] < 100",
    "g = False",
]


class Drawn:
    """A script's `text` and `terms`, for a number of `assets` whose `spot` is `initial`."""

    def __init__(self, seed):
        self.rng = rng = random.Random(seed)
        self.seed, self.assets = seed, rng.choice([1, 2, 3])
        self.spot = [100.0, 50.0, 20.0][: self.assets]
        sparse = sorted(rng.sample(GRID, 4))
        self.terms = {
            "initial": self.spot,
            "levels": [rng.uniform(0.8, 1.1) for _ in sparse],
            "rate": 0.25,
            "dense": GRID[rng.randrange(6) : 24 - rng.randrange(6)],
            "sparse": sparse,
            "other": sorted(rng.sample(GRID, rng.choice([1, 3, 9]))),
            "paid": [time + rng.choice([0, 0.1]) for time in sparse],
        }
        blocks = [self.watching() for _ in range(rng.randrange(3))]
        blocks += [self.block(name) for name in rng.choices(["sparse", "other"], k=rng.randint(1, 2))]
        blocks.append(["with each(sparse):", "    pay(x + y + f + 2 * g + sum(hit) + sum(last) + top)"])
        rng.shuffle(blocks)
        self.text = "\n".join([FIRST, *indented(SETUP), *(line for b in blocks for line in indented(b))])

    def paths(self, count):
        """Prices (assets, paths) by time."""
        shocks = np.random.default_rng(self.seed).normal(0, 0.05, (len(GRID), self.assets, count))
        return dict(zip(GRID, np.array(self.spot)[:, None] * np.exp(shocks.cumsum(0)), strict=True))

    def watching(self):
        rng = self.rng
        lines = "\n".join(rng.sample(WATCHING, rng.choice([1, 1, 2])))
        lines = lines.format(low=round(rng.uniform(0.85, 0.97), 3), high=round(rng.uniform(1.03, 1.15), 3))
        return [
            f"with each({rng.choice(['dense', 'dense', 'dense', 'other'])}):",
            *indented(lines.split("\n")),
        ]

    def block(self, name):
        self.is_sparse = name == "sparse"
        return [f"with each({name}) as i:", *indented(self.statements(2))]

    def statements(self, depth):
        return [line for _ in range(self.rng.randint(1, 3)) for line in self.statement(depth)]

    def statement(self, depth):
        rng = self.rng
        if depth and rng.random() < 0.35:
            lines = [f"if {self.fill('B', 2)}:", *indented(self.statements(depth - 1))]
            lines += ["    return"] * (rng.random() < 0.25)
            for word in rng.choice([[], ["else"], [f"elif {self.fill('B', 1)}", "else"]]):
                lines += [f"{word}:", *indented(self.statements(depth - 1))]
            return lines
        when = ", when=paid[i]" * (self.is_sparse and rng.random() < 0.5)
        forms = ["x = N", "x += N", "y = N", "y *= 0.5", "f = B", "g = B", "last = spot", "hit = L > 1"]
        forms += [f"pay(N{when})"] * 3 + [f"holder_may_end(N{when})", "issuer_may_end(N)", "mark('here')"]
        return [self.filled(rng.choice(forms), 3)]

    def filled(self, form, depth):
        return "".join(self.fill(c, depth - 1) if c in "NBL" else c for c in form)

    def fill(self, kind, depth):
        """A number, a condition or a list."""
        simple = {
            "N": ["x", "y", "i", "time", "rate", "0.9", "2", "spot[0] / 100", "len(dense)", "top / 100"],
            "B": ["f", "g", "any(hit)", "i == 1", "spot[0] > 100", "i % 2"],
            "L": ["spot / initial", "spot / last", "hit"],
        }
        simple["N"] += ["levels[i]"] * self.is_sparse
        composed = {
            "N": "N + N|N - N|N * N|-N|min(N, N)|max(N, N, 0)|abs(N)|N if B else N|B|min(L)|max(L)|sum(L)|"
            "mean(L)|sorted(L)[0]|sorted([N, N, N])[-2]|L[-1]|N ** 2|abs(N) ** 0.7|exp(min(N, 1))|"
            "floor(3.17 * N + 0.013)|(N + 0.0137) % 0.71|N / (abs(N) + 1)|1 / x if abs(x) > 0.01 else N|"
            "log(spot[0] - 100) if spot[0] > 100 else N|sqrt(spot[0] - 80)",
            "B": "N > N + 0.0013|N <= 1.0017|0.9013 < N < N + 0.0013|B and B|B or B or B|not B|"
            "any(L < 0.953)|all(L >= 0.951 or hit)|f != g|spot[0] > 95 and sqrt(spot[0] - 95) > 2",
            "L": "L * N|L + L|max(L, N)|sorted(L)|L if B else L|not L|abs(1 - L)",
        }
        forms = composed[kind].split("|") if depth > 0 and self.rng.random() < 0.8 else simple[kind]
        return f"({self.filled(self.rng.choice(forms), depth)})"


def indented(lines):
    return [f"    {line}" for line in lines]
