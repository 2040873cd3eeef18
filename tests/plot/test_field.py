"""The figures of recorded traces, on records in closed form whose faults and lags are known."""

import dataclasses

import numpy as np
import pytest
from made_up import between_holes, hammered, offsets_of, on_the_ground, pairs, recorded, wave
from matplotlib.collections import LineCollection
from matplotlib.legend import Legend
from matplotlib.text import Text
from numpy.testing import assert_allclose, assert_array_equal

import romwave as rw
from romwave.observe.trace_fit import TraceFit

AWKWARD = r"_cost $\frac$ 5%"
SPREAD = pairs(([-6.0, -12.0, 52.0], 0.0), (2.0 * np.arange(24), 0.0))
WELLS = pairs((0.0, 2 + np.arange(5.0)), (4.0, 1 + np.arange(0, 8.1, 0.5)))
SOIL = rw.Elastic(rw.Grid((12, 70), 1.0, origin=(0, -14)), 400.0, 200.0, 1900.0)
PANEL = rw.Grid((24, 11), 0.5, origin=(-1, -0.5))
ABOVE = PANEL.mesh()[0] < 0
ROCK = rw.Electromagnetic(PANEL, np.where(ABOVE, 1, 9.0), conductivity=np.where(ABOVE, 0, 0.004))


def titled(figure, words):
    return next(panel for panel in figure.axes if panel.get_title().startswith(words))


def labelled(panel, label):
    return next(item for item in panel.get_children() if item.get_label() == label)


def keys(figure):
    return [text.get_text() for legend in figure.findobj(Legend) for text in legend.get_texts()]


def wiggles(panel):
    return np.array(panel.findobj(LineCollection)[0].get_segments())


def result_of(places, start, speeds, peak, left_out=(), **changes):
    """Ricker waves at the speeds of the recording, the result and the start."""
    times, offsets = np.arange(-12, 108) / (6 * peak), offsets_of(places)
    phases = [(np.pi * peak * (times - offsets[:, None] / speed)) ** 2 for speed in speeds]
    waves = [(1 - 2 * phase) * np.exp(-phase) for phase in phases]
    waves = [x / np.linalg.norm(x, axis=1, keepdims=True) for x in waves]
    ends = [np.c_[places[f"{end}_z"], places[f"{end}_x"]] for end in ("source", "receiver")]
    traces = TraceFit(
        times=times,
        **dict(zip(("recorded", "simulated", "start"), waves, strict=True)),
        sources=ends[0],
        receivers=ends[1],
        left_out=np.isin(np.arange(len(offsets)), left_out),
        noise=np.zeros(len(offsets)),
        wavelets=waves[0][:1],
        wavelet_times=times,
    )
    fired, heard = (np.unique(end, axis=0).T for end in ends)
    survey = rw.Survey(
        rw.Sensors(z=fired[0], x=fired[1]),
        rw.RickerPulse(peak),
        4,
        receivers=rw.Sensors(z=heard[0], x=heard[1]),
    )
    fields = {"medium": start, "history": {}, "status": "finished", "settings": {}} | changes
    return rw.Result(start=start, survey=survey, traces=traces, **fields)


def test_every_fault_is_drawn_where_it_was_put():
    clean = hammered(lambda z: np.interp(z, [0, 10], [140, 300]), places=SPREAD)
    samples = clean.samples.copy()
    samples[[9, 33, 57]] *= -1
    samples[40] = np.nan
    level = np.abs(clean.samples).max()
    samples[24] = (4 * samples[24]).clip(-level, level)
    faulty = dataclasses.replace(clean, samples=samples, shot=clean.shot + 100, notes=(AWKWARD,))
    figure = rw.plot.recording(faulty, title=AWKWARD, window=(None, 0.6))
    figure.draw_without_rendering()
    assert sum(AWKWARD in text.get_text() for text in figure.findobj(Text)) == 2
    states = titled(figure, "What was done").collections[0].get_array()
    assert [np.flatnonzero(states == n).tolist() for n in (2, 3, 4)] == [[24], [9, 33, 57], [40]]
    assert {"reversed, and turned (3 of 72 traces)", "cut: 0 to 600 ms are kept"} < {*keys(figure)}

    before, after = (
        titled(figure, f"{state}: shot 102 at x = -12 m")
        for state in ("As recorded", "Conditioned")
    )
    truth = clean.samples[33] / np.abs(clean.samples[33]).max()
    assert_allclose(wiggles(before)[9, :, 0], 18 - 1.8 * truth, atol=0.02)
    assert_allclose(wiggles(after)[9, :, 0], 18 + 1.8 * truth, atol=0.02)
    red = after.images[0].get_array()[:, 0, 3] > 0
    assert red[np.abs(samples[24]) == level].all() and red.mean() < 0.2
    assert after.get_ylim() == (600, 0) and after.get_xlabel() == "receiver x (m)"

    skipped = rw.plot.recording(faulty, shot=103, skip="reversed")
    assert titled(skipped, "Conditioned: shot 103") and "reversed" not in str(keys(skipped))


def test_radar_in_wells_has_depths_nanoseconds_and_its_drift():
    made = between_holes(lambda z: 0 * z + 9)
    drift = 0.1 * np.abs(made.samples).max(axis=1, keepdims=True) * np.cos(3e7 * made.times)
    figure = rw.plot.recording(dataclasses.replace(made, samples=made.samples + drift))
    gather, spectra = titled(figure, "Conditioned"), titled(figure, "Mean spectrum")
    assert gather.get_xlabel() == "receiver depth (m)" and "(ns)" in gather.get_ylabel()
    assert titled(figure, "Geometry, in section").yaxis_inverted()
    (f, before), (_, after) = (
        labelled(spectra, x).get_data() for x in ("as recorded", "conditioned")
    )
    assert spectra.get_xlabel() == "frequency (MHz)" and 80 < f[after.argmax()] < 120
    assert before[0] > after[0] + 20 and any(key.startswith("drift") for key in keys(figure))


def test_a_profile_is_one_section_in_which_a_pipe_has_its_hyperbola():
    x = np.arange(0, 8, 0.05)
    places = {"source_x": x - 0.1, "receiver_x": x + 0.1, "source_z": 0.0, "receiver_z": 0.0}
    delays = 2 * np.hypot(x - 5, 2) / 1e8
    figure = rw.plot.recording(recorded(places, lambda f: wave(f, delays, 1 + 0 * x), 1e8, 20))
    panel = titled(figure, "As recorded: profile at an offset of 0.2 m")
    left, right, bottom, top = panel.images[0].get_extent()
    section = panel.images[0].get_array()
    peaks = top + (bottom - top) * (section.argmax(axis=0) + 0.5) / len(section)
    assert_allclose([left, right], [-0.025, 7.975], atol=1e-9)
    assert np.ptp(peaks - 1e9 * delays) < 1 and panel.get_xlabel() == "position x (m)"


def test_other_layouts_get_an_axis_that_tells_their_traces_apart():
    gather, turns = on_the_ground(1e8, 1e8)[:24], np.arange(24) * np.pi / 12
    x = gather.receiver_x
    for changes, view, axis in (
        ({"source_x": -x / 2, "receiver_x": x / 2, "shot": None}, "section", "offset (m)"),
        ({"receiver_x": np.cos(turns), "receiver_y": np.sin(turns)}, "plan", "receiver number"),
        ({"receiver_x": 5e5 + x, "receiver_y": 4e6 + x}, "plan", "receiver along the line (m)"),
        ({"receiver_x": 3.0}, "section", "trace number"),
    ):
        figure = rw.plot.recording(dataclasses.replace(gather, **changes))
        panel = titled(figure, "Conditioned")
        assert titled(figure, f"Geometry, in {view}") and panel.get_xlabel() == axis
        assert len(wiggles(panel)) == 24
    both = dataclasses.replace(
        gather[np.r_[:24, :24]], receiver_component=np.repeat(["z", "x"], 24)
    )
    panel = titled(rw.plot.recording(both), "Conditioned")
    assert panel.get_title().endswith("component z") and len(wiggles(panel)) == 24


def test_surface_waves_show_their_speeds_lags_and_the_traces_left_out():
    result = result_of(SPREAD, SOIL, (180, 170, 150), 20.0, left_out=[3, 50, 60])
    figure = rw.plot.fit(result, title=AWKWARD)
    figure.draw_without_rendering()
    assert figure.get_suptitle().startswith(f"{AWKWARD}\nOn 3 clear traces left out")
    panel = titled(figure, "Observed and simulated: shot 3 at x = 52 m")
    unseen = np.array(labelled(panel, "simulated, not fitted (left out)").get_segments())
    assert_allclose(unseen[:, 0, 0], [4, 24], atol=1e-6)
    assert_allclose([t[np.argmax(x)] for x, t in unseen.mT], [48e3 / 170, 28e3 / 170], atol=1.1)
    for name, speed in (("observed", 180), ("simulated", 170)):
        crest = labelled(titled(figure, "Dispersion, simulated"), name).get_ydata()
        assert_allclose(crest, speed, atol=2.5)
    lags = titled(figure, "Lag")
    wanted = 1e3 * offsets_of(SPREAD) * (1 / 170 - 1 / 180)
    assert_allclose(lags.collections[0].get_array(), wanted, atol=0.6)
    assert_array_equal(lags.lines[-1].get_xydata(), [[6, 1], [4, 2], [24, 2]])
    assert [lags.yaxis.get_major_formatter()(row) for row in range(3)] == ["2", "1", "3"]


@pytest.mark.filterwarnings("error")
def test_body_waves_show_first_arrivals_and_one_shot_goes_by_offset():
    figure = rw.plot.fit(result_of(WELLS, ROCK, (1e8, 1.05e8, 1.2e8), 1e8), shot=2)
    figure.draw_without_rendering()
    assert titled(figure, "Observed and simulated: shot 2 at x = 0, z = 3 m")
    for name, speed in (("result", 1.05e8), ("start", 1.2e8)):
        offsets, late = labelled(titled(figure, "First arrivals, simulated"), name).get_data()
        assert_allclose(late, 1e9 * offsets * (1 / speed - 1e-8), atol=0.5)
    places = pairs((0.0, 0.0), (np.arange(0.5, 10, 0.05), 0.0))
    figure = rw.plot.fit(result_of(places, ROCK, (1e8, 1e8, 2e8), 1e8, left_out=[1, 102]))
    panel = titled(figure, "Observed and simulated: shot 1 at x = 0 m, 48 of 190 traces")
    assert_allclose(panel.lines[0].get_xdata(), [0.55, 5.6])
    points = labelled(titled(figure, "Misfit of each trace"), "left out").get_xydata()
    assert_allclose(points, [[0.55, 0], [5.6, 0]], atol=1e-9)


def test_a_result_is_marked_with_its_finding_unless_that_is_sound():
    def judged(fits, finding, correlation=None):
        parts = dict.fromkeys(("times", "unexplained", "noise", "allowed"), (1.0,))
        verdict = rw.Verdict(fits=fits, finding=finding, correlation=correlation, **parts)
        return result_of(WELLS, ROCK, (1e8,) * 3, 1e8, verdict=verdict)

    marks = {
        "A": (judged(True, "sound"), []),
        "B": (judged(True, "open"), ["open:\nother media fit too"]),
        "C": (judged(False, "wrong basin"), ["wrong basin:\ndoes not fit"]),
        "D": (judged(False, "poor fit", 0.9), ["poor fit:\nfits the main waves only"]),
        "E": (judged(False, ""), ["does not fit"]),  # as version 0.1 stored them
        "F": (judged(True, ""), []),
    }
    figure = rw.plot.comparison({name: result for name, (result, _) in marks.items()})
    for name, (_, wanted) in marks.items():
        assert [text.get_text() for text in titled(figure, name).texts] == wanted


def test_a_section_of_the_field_leaves_out_the_air_and_tells_its_loss():
    z = PANEL.mesh()[0]
    found = ROCK.replace(permittivity=np.where(ABOVE, 1, 8 + z / 5))
    figure = rw.plot.comparison(result_of(WELLS, ROCK, (1e8,) * 3, 1e8, medium=found))
    figure.draw_without_rendering()
    panel = titled(figure, "Estimate")
    assert panel.images[0].get_clim() == (8, 10.1)
    assert_array_equal(panel.images[1].get_array()[..., 3], ABOVE)
    assert [(x.get_marker(), len(x.get_xdata())) for x in panel.lines] == [("v", 17), ("*", 5)]
    assert any("conductivity (S/m) 0.004" in text.get_text() for text in figure.findobj(Text))
    values, depths = figure.axes[-1].lines[1].get_data()
    assert_array_equal(values.mask, depths < 0)
    assert_allclose(values[2:], 8 + depths[2:] / 5)


def test_what_cannot_be_drawn_is_refused():
    result, gather = result_of(SPREAD, SOIL, (180,) * 3, 20.0), on_the_ground(1e8, 1e8)
    for draw, message in (
        (lambda: rw.plot.fit(dataclasses.replace(result, traces=None)), "holds no traces"),
        (lambda: rw.plot.fit({"a": result}), "takes one Result"),
        (lambda: rw.plot.fit(result, shot=0), "one of 1-3, not 0"),
        (lambda: rw.plot.recording(gather, shot="1"), "one of 1, not '1'"),
        (lambda: rw.plot.recording(gather, window=(1, 2)), "holds none of"),
        (lambda: rw.plot.recording(result), "what read_traces gives"),
    ):
        with pytest.raises(ValueError, match=message):
            draw()
