"""Horizontal components, turned from a recording's axes to those of a 2-D section."""

import dataclasses
from typing import Any

import numpy as np

from romwave.observe.section import ENDS, Section
from romwave.physics.medium import Medium
from romwave.survey.recording import Recording


def along_section(
    recording: Recording, section: Section, background: Medium
) -> tuple[Recording, str | None]:
    """The recording with components x along the section and y across it, and what was done.

    Files mean by x and y either the map's axes or in-line and cross-line. Where both are there,
    they are rotated, unless the waves show that they follow the line already. One alone is taken
    to be the one that the medium carries.
    """
    labels = [getattr(recording, f"{end}_component") for end in ENDS]
    flat = [set() if names is None else set(np.unique(names)) & {"x", "y"} for names in labels]
    if not section.turned or not any(flat):
        return recording, None
    turned = recording
    for end, names in zip(ENDS, flat, strict=True):
        if len(names) == 2:
            turned = _rotated(turned, end, section.frame)
        elif names:
            turned = _renamed(turned, end, str(min(names)), section, _carried(background))
    if all(len(names) < 2 for names in flat):
        way = "along" if _carried(background) == "x" else "across"
        return turned, f"the horizontal component is taken to point {way} the line"
    coupling, oblique = _coupling(recording), np.abs(section.direction).min() > 1e-6
    if coupling < 0.5 * _coupling(turned) or (oblique and not coupling):
        return recording, "the components x and y are taken to point along and across the line"
    return turned, "the components x and y are rotated to point along and across the line"


def _carried(medium: Medium) -> str:
    fields = next(iter(medium.system().quantities.values()))
    return "y" if all(name.endswith("y") for name in fields) else "x"


def _renamed(recording: Recording, end: str, old: str, section: Section, new: str) -> Recording:
    labels = getattr(recording, f"{end}_component")
    against = section.frame["xy".index(old), "xy".index(new)] < -(0.5**0.5)
    changes: dict[str, Any] = {f"{end}_component": np.where(labels == old, new, labels)}
    if against:
        changes["samples"] = recording.samples * np.where(labels == old, -1.0, 1.0)[:, None]
    return dataclasses.replace(recording, **changes)


def _rotated(recording: Recording, end: str, frame: np.ndarray) -> Recording:
    """With the pairs of components at one end rotated. A trace that lacks its mate is dead."""
    labels = getattr(recording, f"{end}_component")
    others = getattr(recording, f"{ENDS[1 - ENDS.index(end)]}_component")
    keys = [getattr(recording, f"{side}_{axis}").round(6) for side in ENDS for axis in "xyz"]
    keys += [] if others is None else [np.unique(others, return_inverse=True)[1]]
    group = np.unique(np.column_stack(keys), axis=0, return_inverse=True)[1].ravel()
    samples = recording.samples.astype(float)
    live = np.isfinite(samples).all(axis=1) & samples.any(axis=1)
    sums, copies = np.zeros((2, group.max() + 1, samples.shape[1])), np.zeros((2, group.max() + 1))
    for index, name in enumerate("xy"):
        chosen = live & (labels == name)
        np.add.at(sums[index], group[chosen], samples[chosen])
        np.add.at(copies[index], group[chosen], 1)
    means = sums / np.maximum(copies, 1)[..., None]
    for name, weights in zip("xy", frame.T, strict=True):
        whole = np.asarray(copies[np.abs(weights) > 1e-6].all(axis=0))
        rotated = np.tensordot(weights, means, 1) * whole[:, None]
        samples[labels == name] = rotated[group[labels == name]]
    return dataclasses.replace(recording, samples=samples)


def _coupling(recording: Recording) -> float:
    """The energy between y and the other components, which is zero across a 2-D medium."""
    labels = [getattr(recording, f"{end}_component") for end in ENDS]
    fired, sensed = (np.zeros(1, bool) if names is None else names == "y" for names in labels)
    return float(np.nansum(recording.samples[fired != sensed].astype(float) ** 2))
