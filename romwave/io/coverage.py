"""Which pairs of sources and receivers a set of traces covers, as figures and in words."""

from typing import Any

import numpy as np

from romwave.survey.pairing import pair_up


def assess(sources: np.ndarray, receivers: np.ndarray, live: np.ndarray) -> dict[str, Any]:
    """Judge traces by their [trace, axis] end points, and by which of them hold any signal."""
    (shots, fired), (stations, heard) = (
        np.unique(ends.round(9), axis=0, return_inverse=True) for ends in (sources, receivers)
    )
    fired, heard = fired.ravel()[live], heard.ravel()[live]
    pairing, refusal = pair_up(shots, stations, (fired, heard))
    reasons = [] if refusal is None else [refusal]
    report: dict[str, Any] = {
        "possible": refusal is None,
        "reasons": reasons,
        "num_sources": len(shots),
        "num_receivers": len(stations),
        "dead_traces": int(np.count_nonzero(~live)),
        "dead_sources": len(shots) - len(np.unique(fired)),
        "dead_channels": len(stations) - len(np.unique(heard)),
    }
    if pairing is None:
        return report
    count, recorded, missing = len(pairing.neighbours), pairing.recorded, pairing.missing
    half = recorded.nnz <= count * (count + 1) // 2 and recorded.multiply(recorded.T).nnz <= count
    report |= {
        "num_sensors": count,
        "needs_interpolation": bool(pairing.moved),
        "matrix": "partial" if missing else "half" if half else "full",
        "reciprocal_pairs": int(count**2 - missing - recorded.nnz),
        "missing_pairs": missing,
    }
    if pairing.moved:
        reasons.append(
            f"{count} sources lie within {pairing.moved:g} m of receivers that are "
            f"{pairing.spacing:g} m apart, which is close enough to interpolate"
        )
    else:
        reasons.append(f"{count} sensors both fire and record")
    if count < len(shots):
        reasons.append(f"{len(shots) - count} sources have no receiver near them, and are left out")
    if report["reciprocal_pairs"]:
        reasons.append(f"{report['reciprocal_pairs']} pairs follow by reciprocity")
    if missing and refusal is None:
        reasons.append(
            f"{missing} of {count**2} pairs, missing in both directions, can be filled in"
        )
    if report["dead_traces"]:
        reasons.append(
            f"{report['dead_traces']} traces are dead, among them all of {report['dead_channels']} "
            f"receivers and {report['dead_sources']} sources"
        )
    return report
