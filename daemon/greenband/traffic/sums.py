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
        self._layers = [_columns(layer) for layer in layers.values()]

    def of(self, rows: NDArray[Any]) -> NDArray[Any]:
        total = np.zeros((self._groups, rows.shape[1]), rows.dtype)
        for groups, numbers, weights in self._layers:
            total[groups] += rows[numbers] * weights
        return total


def _columns(parts: Iterable[tuple[int, int, float]]) -> tuple[NDArray[Any], ...]:
    groups, numbers, weights = zip(*parts, strict=True)
    return np.array(groups), np.array(numbers), np.array(weights, np.float32)[:, None]
