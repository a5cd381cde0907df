"""Which optional items a controller lacks, so that it is not asked for them at every poll."""

from collections.abc import Iterable

from greenband_drivers.points import SPARSE_ITEMS, Item


class Absences:
    def __init__(self, declared: frozenset[Item]) -> None:
        self._declared = declared
        self._present: set[Item] = set(SPARSE_ITEMS)
        self._learnt: set[Item] = set()

    def __contains__(self, item: object) -> bool:
        return item in self._declared or item in self._learnt

    def found(self, items: Iterable[Item]) -> None:
        self._present.update(items)

    def was_found(self, item: Item) -> bool:
        return item in self._present

    def not_found(self, item: Item) -> None:
        """An item that has ever been read lacks only this row, or only for now."""
        if item not in self._present:
            self._learnt.add(item)

    def forget(self) -> None:
        """A controller that has been away may come back with other firmware."""
        self._learnt.clear()
