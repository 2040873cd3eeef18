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
    from romwave.io.resampling import resample
    from romwave.io.results import load, save
    from romwave.io.trace_files import read_traces, write_traces
    from romwave.survey.recording import Recording
    from romwave.survey.spectra import Spectra

_MODULES = {
    "Model": "io.model",
    "Recording": "survey.recording",
    "Spectra": "survey.spectra",
    "describe": "io.description",
    "load": "io.results",
    "read_fresnel": "io.fresnel",
    "read_model": "io.model_files",
    "read_pulse": "io.csv_files",
    "read_sensors": "io.csv_files",
    "read_traces": "io.trace_files",
    "resample": "io.resampling",
    "save": "io.results",
    "write_model": "io.model_files",
    "write_traces": "io.trace_files",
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
    return getattr(importlib.import_module(f"romwave.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
