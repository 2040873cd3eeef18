"""What was estimated, replaced, completed or moved: as numbers, and in words."""

from typing import Any

import numpy as np

from romwave.prepare.layout import Layout


def count_repairs(layout: Layout, start: float, end: float) -> dict[str, Any]:
    """What a layout lacks between two times. Channels are counted from zero, by rising x."""
    recorded, used = layout.live[layout.nearest], (layout.times >= start) & (layout.times <= end)
    return {
        "dead_sources": np.flatnonzero(~layout.live.any(axis=0)).tolist(),
        "dead_receivers": np.flatnonzero(~layout.live.any(axis=1)).tolist(),
        "reciprocal_pairs": int(np.count_nonzero(~recorded & recorded.T)),
        "missing_pairs": int(layout.missing.sum()),
        "clipped_traces": int(layout.clipped[used].any(axis=0).sum()),
        "unused_sources": layout.unused,
        "receivers_moved": layout.moved,
    }


def _calibration(report: dict[str, Any]) -> list[str]:
    delay = f"a delay of {report['delay']:.3g} s"
    if report["calibrated_on"] is None:
        origin = "is given" if report["pulse_given"] else "has zero phase and the echoes' spectrum"
        return [
            f"the fired pulse {origin}, with {delay}",
            f"the echoes are scaled to {report['echo_level']:g} of the direct wave, so the size of "
            "recovered contrasts is not measured",
        ]
    what = "size" if report["pulse_given"] else "shape"
    notes = [
        f"the fired pulse's {what} comes from the {report['calibrated_on']}, with {delay}; "
        f"{report['calibration_misfit']:.1%} of the calibrating waves stays unexplained"
    ]
    for end in ("source", "receiver"):
        if gains := report.get(f"{end}_gains"):
            delays = report[f"{end}_delays"]
            notes.append(
                f"{end}s have gains from {min(gains):.3g} to {max(gains):.3g}, and delays from "
                f"{min(delays):.3g} to {max(delays):.3g} s"
            )
    return notes


# A sentence is said if the report's entry of that name is not zero or empty.
_REPAIRS = {
    "section": "the sensors are projected on a section at an azimuth of {section[azimuth]:.1f} "
    "degrees, from which they stray by up to {section[stray]:.3g} m; the grid's x is zero at "
    "({section[origin][0]:.10g}, {section[origin][1]:.10g})",
    "components": "{components}",
    "late": "the record starts at {record[0]:.3g} s; what came before is from {filler}",
    "clipped_traces": "{clipped_traces} traces are clipped; those samples are from the opposite "
    "direction, or from {filler}",
    "dead_sources": "sources {dead_sources} are dead",
    "dead_receivers": "receivers {dead_receivers} are dead",
    "reciprocal_pairs": "{reciprocal_pairs} of {pairs} pairs follow by reciprocity",
    "missing_pairs": "{missing_pairs} of {pairs} pairs are missing, and are from {filler}",
    "unused_sources": "{unused_sources} sources have no receiver near them, and are left out",
    "receivers_moved": "receivers are moved to the sources, by up to {receivers_moved:.3g} m",
    "point_sources": "echoes of point sources are converted to those of line sources",
    "redatumed": "the array is redatumed, which shortens the record by {time_saved:.3g} s",
}


def in_words(report: dict[str, Any]) -> tuple[str, ...]:
    """One sentence for each thing that was done."""
    values = report | {
        "late": report["record"][0] > 0,
        "pairs": report["num_channels"] ** 2,
        "filler": f"the simulated {report['filled_from']}",
    }
    return (
        "the data are shaped to {pulse}, in {num_steps} steps of {time_step:.3g} s".format(
            **values
        ),
        *_calibration(report),
        "until an echo can come from the region, the data are the simulated background's",
        *(sentence.format(**values) for name, sentence in _REPAIRS.items() if values[name]),
    )
