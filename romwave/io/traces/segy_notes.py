"""Names the SEG-Y headers that bear on samples, times or positions, and are not applied.

The standard does not say whether these were applied to the samples already, or how to undo them.
"""

import numpy as np

from romwave.io.formats.segy import Segy

# What to name if any trace has one of these fields set.
_SET = {
    "seismic datums (bytes 53-60)": ("receiver_datum", "source_datum"),
    "water depths (61-68)": ("source_water", "receiver_water"),
    "static corrections (99-104)": ("source_static", "receiver_static", "total_static"),
    "lag times (105-108)": ("lag_a", "lag_b"),
    "instrument gains (121-124)": ("gain", "early_gain"),
    "filters (145-152)": ("notch", "low_cut", "high_cut"),
}
_RECOVERY = {2: "for spherical divergence", 3: "by AGC", 4: "in some way"}
_POLARITY = {1: "negative", 2: "positive"}
_TEST, _UNCORRELATED, _STACKED = 2, 1, 4


def not_applied(segy: Segy) -> list[str]:
    """A note for each kind of header."""
    headers, layout, notes = segy.headers, segy.layout, []
    codes = layout.codes
    if how := _RECOVERY.get(codes.get("recovery", 0)):
        notes.append(
            f"amplitudes were recovered {how} (bytes 3253-3254), which is not undone; an "
            "inversion needs the true ones"
        )
    if codes.get("sorting") == _STACKED or headers["horizontal_sum"].max() > 1:
        notes.append("the headers say that traces are stacked over midpoints, and not as recorded")
    swept = headers["sweep_length"].any() or codes.get("sweep_length")
    if swept and _UNCORRELATED in (codes.get("correlated"), *headers["correlated"]):
        notes.append("the headers say that traces are not correlated with their sweep")
    if tests := np.count_nonzero(headers["use"] == _TEST):
        notes.append(f"{tests} traces are marked as tests, and are read as the others are")
    if sign := _POLARITY.get(codes.get("polarity", 0)):
        notes.append(f"the header's polarity, {sign} for rising pressure, is left as it is")
    found = [what for what, names in _SET.items() if any(headers[name].any() for name in names)]
    if max(headers["vertical_sum"].max(), codes.get("vertical_sum", 0)) > 1:
        found.append("counts of vertically summed traces (31-32)")
    if layout.revision:
        if any(np.ptp(headers[name]) for name in ("value_unit", "transduction_unit")):
            found.append("units of measurement that differ (203-204, 211-212)")
        if headers["source_direction"].any():
            found.append("directions of the sources' energy (219-224)")
    if layout.start > 3600:
        found.append("extended text headers")
    if layout.extra_headers > ("wide_offset" in (headers.dtype.names or ())):
        found.append("further trace headers")
    return notes + ([f"these headers are not applied: {'; '.join(found)}"] if found else [])


def of_count(segy: Segy) -> list[str]:
    """What the headers say against the number of traces, where that proves nothing."""
    count, layout = len(segy.headers), segy.layout
    if 0 < layout.num_traces < count:
        return [f"the header counts {layout.num_traces} traces, but all {count} are read"]
    # Seismic Unix counts its traces in these bytes, and its tools keep that when they drop some.
    if not layout.start and (stated := segy.headers["transduction"].min()) > count:
        return [f"ntr counts {stated} traces, but the file has {count}: is it cut short?"]
    sizes = np.diff(np.flatnonzero(np.r_[1, np.diff(segy.headers["record"]), 1]))
    usual = layout.codes.get("ensemble_size", 0)
    if sizes[-1] < usual and len(sizes) > 1 and not np.ptp(sizes[:-1]) and sizes[0] >= usual:
        return [f"the last record has {sizes[-1]} of {usual} traces: is the file cut short?"]
    return []
