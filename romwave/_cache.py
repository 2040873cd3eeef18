"""Compiled code on disk, so that only the first run of a problem's shape pays for it."""

import os
from pathlib import Path

import jax
from jax.experimental.compilation_cache import compilation_cache

THRESHOLD = "jax_persistent_cache_min_compile_time_secs"
USUAL_THRESHOLD = 1.0  # JAX's own, which would leave out most of romwave's programs


def enable_disk_cache() -> None:
    """Point JAX's cache at the user's cache folder, unless the user has chosen or turned it off."""
    values = jax.config.values
    if (
        values["jax_compilation_cache_dir"] is not None
        or not values["jax_enable_compilation_cache"]
    ):
        return
    try:
        folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "romwave"
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    except (OSError, RuntimeError):
        return
    if os.access(folder, os.W_OK):
        if THRESHOLD.upper() not in os.environ and values[THRESHOLD] == USUAL_THRESHOLD:
            jax.config.update(THRESHOLD, 0.0)
        compilation_cache.set_cache_dir(str(folder))
        compilation_cache.reset_cache()  # JAX looks for a cache only at its first compilation
