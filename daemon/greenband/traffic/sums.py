"""Adding rows of an array into groups, many times over. numpy's own `reduceat` is slow along the first axis."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray


class Sums:
    def __init__(self, parts: Iterable[tuple[int, int, float]], groups: int) -> None:
        """Each part is a group, a row, and the weight with which that row is added to that group."""
        self._groups = groups
        counts: Counter[int] = Counter()
        layers = defaultdict(list)  # no group is twice in one layer
        for part in parts:
            layers[counts[part[0]]].append(part)
            counts[part[0]] += 1
        self._layers = [[np.array(column) for column in zip(*layer, strict=True)] for layer in layers.values()]

    def of(self, rows: NDArray[Any]) -> NDArray[Any]:
        total = np.zeros((self._groups, rows.shape[1]), rows.dtype)
        for groups, numbers, weights in self._layers:
            total[groups] += rows[numbers] * weights.astype(np.float32)[:, None]
        return total
