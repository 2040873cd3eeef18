"""What was estimated, replaced, completed or moved: as numbers, and in words.

The keys of a report:

- `pulse`, `num_steps`, `time_step`, `num_channels`, `record`, `region`: what was used.
- `section`, `components`: the section's `origin`, `azimuth` (degrees from y towards x) and `stray`,
  and what was done to horizontal components; None if nothing.
- `amplitudes`, `amplitude_range`: what the traces were taken to hold, and the largest scale over
  the least.
- `calibration`, `calibrated_on`, `pulse_given`, `calibration_misfit`: the source of the pulse, and
  the share of the calibrating waves that it leaves.
- `delay`, `emitted`: the fired pulse's centre, and its samples within the target's band.
- `band_share`: the share of the target pulse's power that the record supplies.
- `source_gains`, `source_delays`, `receiver_gains`, `receiver_delays`: relative to their medians;
  under "common", only if a channel stands out.
- `echo_level`: the echoes' peak over the direct wave's, in D.
- `dead_sources`, `dead_receivers`: channels, counted from zero by rising x.
- `reversed_sources`, `reversed_receivers`, `broken_sources`, `broken_receivers`, `broken_traces`:
  what the calibration found. Traces are [receiver, source].
- `reciprocal_pairs`, `missing_pairs`, `clipped_traces`, `unused_sources`, `filled_from`: gaps, and
  what filled them.
- `receivers_moved`, `redatumed`, `time_saved`, `point_sources`: what was moved or converted.
"""

from typing import Any

import numpy as np

from romwave.observe.prepare.calibration import KINDS
from romwave.observe.prepare.layout import Layout
from romwave.observe.section import section_in_words

POOR_MISFIT = 0.05


def count_repairs(layout: Layout, usable: Layout, start: float, end: float) -> dict[str, Any]:
    """What a layout lacks between two times. Channels are counted from zero, by rising x.

    Args:
        usable: The layout without the traces that were found broken.
    """
    recorded, used = usable.live[layout.nearest], (layout.times >= start) & (layout.times <= end)
    return {
        "dead_sources": np.flatnonzero(~layout.live.any(axis=0)).tolist(),
        "dead_receivers": np.flatnonzero(~layout.live.any(axis=1)).tolist(),
        "reciprocal_pairs": int(np.count_nonzero(~recorded & recorded.T)),
        "missing_pairs": int(usable.missing.sum()),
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


def _said(sentences: dict[str, str], values: dict[str, Any]) -> list[str]:
    return [text.format(**values) for name, text in sentences.items() if values.get(name)]


# A sentence is said if the report's entry of that name is not zero or empty.
_REPAIRS = {
    "section": "{section}",
    "components": "{components}",
    "rescaled": "amplitudes are taken as {amplitudes!r}, and scaled by the background at each "
    "sensor",
    "reversed_sources": "sources {reversed_sources} are reversed, and are turned round",
    "reversed_receivers": "receivers {reversed_receivers} are reversed, and are turned round",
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
_BROKEN = {
    "broken_sources": "sources {broken_sources} do not match the other channels, and are left out",
    "broken_receivers": "receivers {broken_receivers} do not match the other channels, and are "
    "left out",
    "broken_traces": "the traces {broken_traces}, as [receiver, source], do not match the "
    "others, and are left out",
}


def doubts(report: dict[str, Any]) -> list[str]:
    """What the user must be warned of."""
    hint = ". If they are only early or late, try calibration='gains'"
    found = [
        text + hint * (name != "broken_traces" and report["calibration"] == "common")
        for name, sentence in _BROKEN.items()
        for text in _said({name: sentence}, report)
    ]
    if report.get("calibration_misfit", 0) > POOR_MISFIT:
        freer = KINDS[KINDS.index(report["calibration"]) + 1 :]
        remedy = f", or try calibration={freer[0]!r}" if freer else ""
        found.append(
            f"the calibration fits poorly: {report['calibration_misfit']:.0%} of the calibrating "
            "waves stays unexplained, and what is left of them may be taken for echoes. Check the "
            "background round the sensors, their positions, the noise, and ringing" + remedy
        )
    return found


def in_words(report: dict[str, Any]) -> tuple[str, ...]:
    """One sentence for each thing that was done."""
    values = report | {
        "late": report["record"][0] > 0,
        "rescaled": report["amplitude_range"] > 1.001,
        "section": report["section"] and section_in_words(report["section"]),
        "pairs": report["num_channels"] ** 2,
        "filler": f"the simulated {report['filled_from']}",
    }
    return (
        "the data are shaped to {pulse}, in {num_steps} steps of {time_step:.3g} s".format(
            **values
        ),
        *_calibration(report),
        "until an echo can come from the region, the data are the simulated background's",
        *_said(_BROKEN | _REPAIRS, values),
    )
