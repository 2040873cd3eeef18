"""The table `[survey]`: layouts of sensors, and pulses.

Each of `sensors`, `receivers` and `pulse` is a table or a list of them. The kinds of sensors have
these keys, with `y` too in 3-D:

- `line`: `number`; and `x` and `z`, each one value or `[first, last]`.
- `ring`: `number`, `radius`, the centre's `x` and `z`, and optionally `arc`.
- `plane`: two coordinates as `[first, last]`, and `number = { x = 8, y = 8 }`.
- `points`: `x` and `z`, each one value or a list.
- `fibre`: its corners `x` and `z`, and `gauge_length`.
- `file`: `file`, a CSV file.

Any set of sensors takes `quantity`, `width`, `direction`, `moment` and `physical`. A direction may
also be "x", "y" or "z", and on a ring "radial" or "tangential". A ring's `arc = ["180 deg", "360
deg"]` turns from +x towards +z. A fibre may have `spacing` or `at`, and a file the settings of
`read_sensors`.

A `gaussian` pulse takes `frequency` and `bandwidth`, and a `ricker` one `frequency`; both may have
a `delay`. A pulse's `file` may have `max_frequency`, and the settings of `read_pulse`.
"""

import abc
import math
from typing import Annotated, Any

import numpy as np
import pydantic

from romwave._limits import SENSORS
from romwave.cases.files import Files
from romwave.cases.values import (
    Axis,
    Count,
    Folded,
    Frequency,
    Length,
    Lengths,
    Number,
    Positive,
    Several,
    Size,
    Table,
    Time,
    Word,
    at_most,
    by_kind,
    measured,
    unknown,
    within,
)
from romwave.io.csv_files import read_pulse, read_sensors
from romwave.survey.fibre import fibre
from romwave.survey.pulses import GaussianPulse, Pulse, RickerPulse, SampledPulse
from romwave.survey.sensors import Sensors
from romwave.survey.survey import Survey


class Layout(Table, abc.ABC):
    """One set of sensors."""

    kind: str
    quantity: Word | None = None
    width: Annotated[Length, pydantic.Field(ge=0)] | None = None
    direction: Word | list[Number] | list[list[Number]] | None = None
    moment: list[list[Number]] | list[list[list[Number]]] | None = None
    physical: bool | None = None

    @abc.abstractmethod
    def place(self, files: Files) -> dict[str, Any]:
        """The arguments of `Sensors` that the layout decides."""

    def directions(self, axes: str) -> dict[str, np.ndarray]:
        """The directions that have names."""
        return dict(zip(axes, np.eye(len(axes)), strict=True))

    def build(self, files: Files) -> Sensors:
        """The sensors."""
        options = self.place(files)
        options |= {k: v for k, v in self.given("kind").items() if k in Layout.model_fields}
        if isinstance(self.direction, str):
            named = self.directions("xz" if options.get("y") is None else "xyz")
            if self.direction not in named:
                raise unknown("direction", self.direction, named)
            options["direction"] = named[self.direction]
        return Sensors(**options)


def _spread(axis: str, ends: list[float], number: int) -> np.ndarray:
    if len(ends) > 2:
        raise ValueError(
            f"{axis} must be one value or [first, last]; for a list, set kind='points'"
        )
    return np.linspace(ends[0], ends[-1], number)


class Points(Layout):
    """Sensors at listed positions. A single value is shared."""

    x: Lengths
    y: Lengths | None = None
    z: Lengths

    def coordinates(self) -> dict[str, list[float]]:
        """The values that are given, by axis."""
        return {axis: values for axis in "zyx" if (values := getattr(self, axis))}

    def place(self, files: Files) -> dict[str, Any]:
        return self.coordinates()


class Line(Points):
    """Evenly spaced sensors. Each coordinate is one value, or [first, last]."""

    number: Annotated[Count, at_most(SENSORS)]

    def place(self, files: Files) -> dict[str, Any]:
        if self.number > 1 and all(len(set(ends)) == 1 for ends in self.coordinates().values()):
            raise ValueError("all sensors are at one place; give a coordinate as [first, last]")
        return {a: _spread(a, ends, self.number) for a, ends in self.coordinates().items()}


class Plane(Points):
    """A lattice of sensors, with a `number` for each axis that has [first, last]."""

    number: Annotated[dict[Axis, Count], Folded]

    def place(self, files: Files) -> dict[str, Any]:
        ends, numbers = self.coordinates(), self.number
        if {axis for axis in ends if len(ends[axis]) > 1} != set(numbers):
            raise ValueError(
                "number must name the axes that are given as [first, last], and no other"
            )
        SENSORS.check(math.prod(numbers.values()), "number")
        rows = [_spread(axis, ends[axis], numbers.get(axis, 1)) for axis in ends]
        return {a: v.ravel() for a, v in zip(ends, np.meshgrid(*rows, indexing="ij"), strict=True)}


class Fibre(Points):
    """The channels of a fibre, which runs straight between the listed corners."""

    gauge_length: Size
    spacing: Size | None = None
    at: Lengths | None = None

    def place(self, files: Files) -> dict[str, Any]:
        laid = fibre(**self.given(*Layout.model_fields))
        return laid.positions | {"gauge": laid.gauge}


class Ring(Layout):
    """Sensors on a circle in the x-z plane, or on its `arc`. Angles turn from +x towards +z."""

    x: Length
    y: Length | None = None
    z: Length
    radius: Size
    number: Annotated[Count, at_most(SENSORS)]
    arc: tuple[Annotated[float, measured("angle")], Annotated[float, measured("angle")]] | None = (
        None
    )

    def angles(self) -> np.ndarray:
        """The sensors' angles."""
        first, last = self.arc or (0.0, 2 * np.pi)
        if (turns := abs(last - first) / (2 * np.pi)) > 1 + 1e-9:
            raise ValueError("the arc is longer than the circle; write degrees as in '90 deg'")
        return np.linspace(first, last, self.number, endpoint=turns < 1 - 1e-9)

    def place(self, files: Files) -> dict[str, Any]:
        point = self.x + 1j * self.z + self.radius * np.exp(1j * self.angles())
        return {"x": point.real, "y": self.y, "z": point.imag}

    def directions(self, axes: str) -> dict[str, np.ndarray]:
        named, turn = super().directions(axes), np.exp(1j * self.angles())[:, None]
        ways = {"radial": turn, "tangential": 1j * turn}
        return named | {k: v.real * named["x"] + v.imag * named["z"] for k, v in ways.items()}


class SensorFile(Layout):
    """Sensors from CSV, with the settings of `read_sensors`."""

    file: str
    length_unit: str | None = None
    vertical: str | None = None
    columns: str | None = None
    decimal: str | None = None
    encoding: str | None = None

    def place(self, files: Files) -> dict[str, Any]:
        found = read_sensors(files.find(self.file), **self.given("file", *Layout.model_fields))
        options: dict[str, Any] = {"x": found.x, "y": found.y, "z": found.z}
        if found.component is None:
            return options
        if set(found.component) == {"pressure"}:
            return options | {"quantity": "pressure"}
        named = self.directions("xz" if found.y is None else "xyz")
        if not set(found.component) <= set(named):
            raise ValueError(
                f"the components in {self.file} must be all pressure, or all among "
                f"{', '.join(named)}; put each quantity in a file of its own"
            )
        return options | {"direction": np.array([named[name] for name in found.component])}


class Gaussian(Table):
    """The paper's pulse."""

    kind: str
    frequency: Frequency
    bandwidth: Frequency
    delay: Time | None = None

    def build(self, files: Files) -> Pulse:
        """The pulse."""
        return GaussianPulse(**self.given("kind"))


class Ricker(Table):
    """The Ricker pulse."""

    kind: str
    frequency: Frequency
    delay: Time | None = None

    def build(self, files: Files) -> Pulse:
        """The pulse."""
        return RickerPulse(**self.given("kind"))


class PulseFile(Table):
    """A pulse from CSV, with the settings of `read_pulse`."""

    kind: str
    file: str
    max_frequency: Frequency | None = None
    sample_interval: Time | None = None
    time_unit: str | None = None
    columns: str | None = None
    decimal: str | None = None
    encoding: str | None = None

    def build(self, files: Files) -> Pulse:
        """The pulse."""
        found = read_pulse(files.find(self.file), **self.given("kind", "file", "max_frequency"))
        return SampledPulse(
            found.samples,
            found.sample_interval,
            start=found.start_time,
            max_frequency=self.max_frequency,
        )


_LAYOUTS = {"line": Line, "ring": Ring, "plane": Plane, "points": Points, "file": SensorFile}
_LAYOUTS |= {"fibre": Fibre}
_PULSES = {"gaussian": Gaussian, "ricker": Ricker, "file": PulseFile}

AnyLayout = Annotated[
    Line | Ring | Plane | Fibre | Points | SensorFile, pydantic.BeforeValidator(by_kind(_LAYOUTS))
]
AnyPulse = Annotated[Gaussian | Ricker | PulseFile, pydantic.BeforeValidator(by_kind(_PULSES))]


class SurveyTable(Table):
    """`[survey]`. It takes one table of sensors or several, and likewise of pulses."""

    num_steps: Count
    time_step: Annotated[Time, Positive] | None = None
    sensors: Annotated[list[AnyLayout], pydantic.Field(min_length=1), Several]
    receivers: Annotated[list[AnyLayout], pydantic.Field(min_length=1), Several] | None = None
    pulse: Annotated[list[AnyPulse], pydantic.Field(min_length=1), Several]

    def build(self, files: Files) -> Survey:
        """The survey."""
        sensors, receivers, total = [], [], 0
        for place, built in (("sensors", sensors), ("receivers", receivers)):
            for layout in getattr(self, place) or ():
                with within(place):
                    built.append(layout.build(files))
                    total = SENSORS.check(total + len(built[-1]), "the survey")
        with within("pulse"):
            pulses = [pulse.build(files) for pulse in self.pulse]
        return Survey(
            sensors if len(sensors) > 1 else sensors[0],
            pulses if len(pulses) > 1 else pulses[0],
            self.num_steps,
            time_step=self.time_step,
            receivers=receivers or None,
        )
