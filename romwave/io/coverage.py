"""Whether the pairs of sources and receivers in a set of traces are enough for a ROM."""

from typing import Any

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import KDTree

# Distances from a source to the nearest receiver, in receiver spacings.
_SAME_PLACE, _NEAR = 0.01, 1.0
_MOST_MISSING = 0.25


def assess(sources: np.ndarray, receivers: np.ndarray, live: np.ndarray) -> dict[str, Any]:
    """Judge traces by their [trace, axis] end points, and by which of them hold any signal.

    A sensor is a place that both fires and records. A ROM needs the response between every two
    sensors in at least one direction, since reciprocity gives the other.
    """
    shots, shot = np.unique(sources.round(9), axis=0, return_inverse=True)
    stations, station = np.unique(receivers.round(9), axis=0, return_inverse=True)
    shot, station = shot.ravel(), station.ravel()
    report: dict[str, Any] = {
        "possible": False,
        "reasons": [],
        "num_sources": len(shots),
        "num_receivers": len(stations),
        "dead_traces": int(np.count_nonzero(~live)),
        "dead_sources": len(shots) - len(np.unique(shot[live])),
        "dead_channels": len(stations) - len(np.unique(station[live])),
    }
    reasons = report["reasons"]
    if min(len(shots), len(stations)) < 2:
        reasons.append(
            "a ROM needs sources and receivers at two places or more, and the file has sources at "
            f"{len(shots)} and receivers at {len(stations)}"
        )
        return report
    tree = KDTree(stations)
    spacing = float(np.median(np.asarray(tree.query(stations, 2)[0])[:, 1]))
    distance, nearest = map(np.asarray, tree.query(shots))
    near = distance <= _NEAR * spacing * (1 + 1e-6)
    count = int(near.sum())
    if count < 2:
        reasons.append(
            f"sources lie {distance.min():g} m or more from the receivers, which are {spacing:g} m "
            "apart; a ROM needs two sources within one such spacing of a receiver"
        )
        return report
    # Each trace serves every sensor for which its receiver is the nearest.
    place = nearest[near]
    sensor = np.cumsum(near) - 1
    used = live & near[shot]
    recorded = csr_array(
        (np.ones(used.sum()), (sensor[shot[used]], station[used])), shape=(count, len(stations))
    )[:, place].astype(bool)
    missing = count**2 - (recorded + recorded.T).nnz
    half = recorded.nnz <= count * (count + 1) // 2 and recorded.multiply(recorded.T).nnz <= count
    moved = bool((distance[near] > _SAME_PLACE * spacing).any())
    report |= {
        "possible": bool(missing <= _MOST_MISSING * count**2),
        "num_sensors": count,
        "needs_interpolation": moved,
        "matrix": "partial" if missing else "half" if half else "full",
        "reciprocal_pairs": int(count**2 - missing - recorded.nnz),
        "missing_pairs": int(missing),
    }
    if moved:
        reasons.append(
            f"{count} sources lie within {distance[near].max():g} m of receivers that are "
            f"{spacing:g} m apart, which is close enough to interpolate"
        )
    else:
        reasons.append(f"{count} sensors both fire and record")
    if count < len(shots):
        reasons.append(f"{len(shots) - count} sources have no receiver near them, and are left out")
    if report["reciprocal_pairs"]:
        reasons.append(f"{report['reciprocal_pairs']} pairs follow by reciprocity")
    if missing:
        verdict = "can be filled in" if report["possible"] else "are too many to fill in"
        reasons.append(f"{missing} of {count**2} pairs, missing in both directions, {verdict}")
    if report["dead_traces"]:
        reasons.append(
            f"{report['dead_traces']} traces are dead, among them all of {report['dead_channels']} "
            f"receivers and {report['dead_sources']} sources"
        )
    return report
