"""Files in and out: models, traces, sensor positions and pulses, all in SI units.

Exports load on first use. Only `save` and `load` import JAX.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from romwave.io.csv_files import read_pulse, read_sensors
    from romwave.io.description import describe
    from romwave.io.fresnel import read_fresnel
    from romwave.io.model import Model
    from romwave.io.model_files import read_model, write_model
    from romwave.io.recording import Recording
    from romwave.io.resampling import resample
    from romwave.io.results import load, save
    from romwave.io.spectra import Spectra
    from romwave.io.trace_files import read_traces, write_traces

_MODULES = {
    "Model": "model",
    "Recording": "recording",
    "Spectra": "spectra",
    "describe": "description",
    "load": "results",
    "read_fresnel": "fresnel",
    "read_model": "model_files",
    "read_pulse": "csv_files",
    "read_sensors": "csv_files",
    "read_traces": "trace_files",
    "resample": "resampling",
    "save": "results",
    "write_model": "model_files",
    "write_traces": "trace_files",
}

__all__ = [
    "Model",
    "Recording",
    "Spectra",
    "describe",
    "load",
    "read_fresnel",
    "read_model",
    "read_pulse",
    "read_sensors",
    "read_traces",
    "resample",
    "save",
    "write_model",
    "write_traces",
]


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
