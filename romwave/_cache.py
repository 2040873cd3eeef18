"""Compiled code on disk, so that only the first run of a problem's shape pays for it."""

import os
from pathlib import Path

import jax
from jax.experimental.compilation_cache import compilation_cache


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
        if "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS" not in os.environ:
            jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.0)
        compilation_cache.set_cache_dir(str(folder))
        compilation_cache.reset_cache()  # JAX looks for a cache only at its first compilation
