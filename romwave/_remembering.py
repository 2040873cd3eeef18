"""Results that are kept for as long as the object that they were made from."""

import functools
import weakref
from collections.abc import Callable
from typing import Any, TypeVar, cast

from romwave._arrays import is_traced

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
        if not is_traced(result):
            if key not in results:
                weakref.finalize(owner, results.pop, key, None)
            results[key] = rest, result
        return result

    return cast(F, call)
