"""Surveys as plain values, for JSON."""

from typing import Any

import numpy as np

from romwave.survey.pulses import GaussianPulse, Pulse, RickerPulse, SampledPulse
from romwave.survey.sensors import Sensors
from romwave.survey.survey import Survey

_SENSORS = ("x", "y", "z", "quantity", "direction", "width")
_IF_SET = ("moment", "gauge", "physical")  # left out otherwise, so that fingerprints stay
_PULSES: dict[str, tuple[Any, tuple[str, ...]]] = {
    "gaussian": (GaussianPulse, ("frequency", "bandwidth", "delay")),
    "ricker": (RickerPulse, ("frequency", "delay")),
    "sampled": (SampledPulse, ("samples", "sample_interval", "start", "max_frequency")),
}


def encode_survey(survey: Survey) -> dict[str, Any]:
    """The arguments that make this survey."""
    plain = _fields(survey, ("num_steps", "time_step", "mixing"))
    plain["pulse"] = _each(_encode_pulse, survey.pulse)
    for name in ("sensors", "receivers")[: 1 + (survey.receivers is not None)]:
        plain[name] = _each(_encode_sensors, getattr(survey, name))
    return plain if survey.delays is None else plain | _fields(survey, ("delays",))


def decode_survey(plain: dict[str, Any]) -> Survey:
    """The inverse of `encode_survey`."""

    def sensors(item: dict[str, Any] | None) -> Sensors | None:
        if item is None:
            return None
        return Sensors(**{key: item[key] for key in (*_SENSORS, *(item.keys() & set(_IF_SET)))})

    return Survey(
        _each(sensors, plain["sensors"]),
        _each(_decode_pulse, plain["pulse"]),
        plain["num_steps"],
        time_step=plain["time_step"],
        mixing=plain["mixing"],
        receivers=_each(sensors, plain.get("receivers")),
        delays=plain.get("delays"),
    )


def _encode_sensors(sensors: Sensors) -> dict[str, Any]:
    return _fields(sensors, _SENSORS) | {k: v for k, v in _fields(sensors, _IF_SET).items() if v}


def _encode_pulse(pulse: Pulse) -> dict[str, Any]:
    for name, (kind, fields) in _PULSES.items():
        if type(pulse) is kind:
            return {"kind": name} | _fields(pulse, fields)
    raise ValueError(
        f"a {type(pulse).__name__} cannot be stored, since files hold no code; use a SampledPulse"
    )


def _decode_pulse(plain: dict[str, Any]) -> Pulse:
    kind, fields = _PULSES[plain["kind"]]
    given: dict[str, Any] = {name: plain[name] for name in fields}
    if kind is SampledPulse:  # A band that is its samples' own goes on following them.
        free = kind(**{name: value for name, value in given.items() if name != "max_frequency"})
        return free if free.max_frequency == given["max_frequency"] else kind(**given)
    return kind(**given)


def _fields(item: object, names: tuple[str, ...]) -> dict[str, Any]:
    return {name: np.asarray(getattr(item, name)).tolist() for name in names}


def _each(function: Any, items: Any) -> Any:
    return list(map(function, items)) if isinstance(items, list | tuple) else function(items)
