"""Waveform inversion with data-driven reduced order models, in JAX."""

import os
import sys

import lazy_loader

# Mass matrices have condition numbers up to 1e10. Exports load lazily, so JAX may come later.
if "JAX_ENABLE_X64" not in os.environ:
    if "jax" in sys.modules:
        sys.modules["jax"].config.update("jax_enable_x64", True)
    else:
        os.environ["JAX_ENABLE_X64"] = "1"

__getattr__, __dir__, _names = lazy_loader.attach_stub(__name__, __file__)
# A star import must not hide the standard library's `io`.
__all__ = sorted({*_names} - {"io", "plot", "__version__"})  # pyright: ignore[reportUnsupportedDunderAll]
