"""Most passes find nothing changed, so the costly parts of a pass keep their last result."""

from collections.abc import Callable, Hashable
from typing import Any, TypeVar, TypeVarTuple

_Arguments = TypeVarTuple("_Arguments")
_Result = TypeVar("_Result")


class Memo:
    def __init__(self) -> None:
        self._this_pass: dict[Hashable, tuple[object, Any]] = {}
        self._last_pass: dict[Hashable, tuple[object, Any]] = {}

    def call(self, key: Hashable, function: Callable[[*_Arguments], _Result], *arguments: *_Arguments) -> _Result:
        """Call a pure function, unless its last call under this key had equal arguments."""
        last = self._this_pass.get((key, function)) or self._last_pass.pop((key, function), None)
        result: _Result = last[1] if last and last[0] == arguments else function(*arguments)
        self._this_pass[key, function] = arguments, result
        return result

    def end_pass(self) -> None:
        """Forget the results that the pass did not ask for."""
        self._last_pass, self._this_pass = self._this_pass, {}
