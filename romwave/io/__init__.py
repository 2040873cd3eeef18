"""Files in and out: models, traces, sensor positions and pulses, all in SI units.

Exports load on first use. Only `save` and `load` import JAX.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
