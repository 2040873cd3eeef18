"""Compiled code on disk, so that only the first run of a problem's shape pays for it."""

import contextlib
import functools
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
from jax._src import compilation_cache as entries
from jax.experimental.compilation_cache import compilation_cache

FOLDER = "jax_compilation_cache_dir"
THRESHOLD = "jax_persistent_cache_min_compile_time_secs"
USUAL_THRESHOLD = 1.0  # JAX's own, which would leave out most of romwave's programs


def enable_disk_cache() -> None:
    """Have JAX keep all compiled code, by default in the user's cache folder, unless it is off."""
    values = jax.config.values
    if not values["jax_enable_compilation_cache"]:
        return
    if values[FOLDER] is None:
        try:
            folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "romwave"
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        except (OSError, RuntimeError):
            return
        if not os.access(folder, os.W_OK):
            return
        compilation_cache.set_cache_dir(str(folder))
        compilation_cache.reset_cache()  # JAX looks for a cache only at its first compilation
    if THRESHOLD.upper() not in os.environ and values[THRESHOLD] == USUAL_THRESHOLD:
        jax.config.update(THRESHOLD, 0.0)
    with contextlib.suppress(AttributeError):  # JAX does not promise this name
        entries.get_executable_and_time = _healing(entries.get_executable_and_time)


def _healing(read: Callable[..., Any]) -> Callable[..., Any]:
    """JAX's reader, but an entry that it cannot load is deleted, and so is compiled and kept anew.

    JAX writes entries in place, so a kill or a full disk cuts one short, and it never replaces one.
    """

    @functools.wraps(read)
    def call(cache_key: str, *args: Any, **options: Any) -> Any:
        try:
            return read(cache_key, *args, **options)
        except Exception:
            with contextlib.suppress(OSError):
                Path(jax.config.values[FOLDER], f"{cache_key}-cache").unlink()
                return None, None
            raise

    return call
