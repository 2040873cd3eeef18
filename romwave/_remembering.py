"""Results that are kept for as long as the object that they were made from."""

import functools
import weakref
from collections.abc import Callable
from typing import Any, TypeVar, cast

from romwave._arrays import tracers_in

F = TypeVar("F", bound=Callable[..., Any])


def remembered(function: F) -> F:
    """Keep the last result for each first argument, by its identity. The others are compared.

    The result must not refer to the first argument, or neither is ever freed.
    """
    results: dict[int, tuple[tuple, Any]] = {}

    @functools.wraps(function)
    def call(owner: Any, *rest: Any) -> Any:
        key = id(owner)
        if key in results and results[key][0] == rest:
            return results[key][1]
        result = function(owner, *rest)
        if not tracers_in(result):
            if key not in results:
                weakref.finalize(owner, results.pop, key, None)
            results[key] = rest, result
        return result

    return cast(F, call)


class Latest:
    """The last value of each kind, for as long as it is asked of the very same objects."""

    def __init__(self) -> None:
        self._known: dict[Any, tuple[tuple, Any]] = {}

    def take(self, kind: Any, *objects: Any) -> Any:
        """That value, which is then forgotten, or None."""
        keys, value = self._known.pop(kind, (None, None))
        return value if keys and all(a is b for a, b in zip(keys, objects, strict=True)) else None

    def keep(self, kind: Any, value: Any, *objects: Any) -> Any:
        """The value, which is now the last."""
        self._known[kind] = objects, value
        return value

    def get(self, kind: Any, make: Callable[[], Any], *objects: Any) -> Any:
        """That value, or else a new one."""
        value = self.take(kind, *objects)
        return self.keep(kind, make() if value is None else value, *objects)
