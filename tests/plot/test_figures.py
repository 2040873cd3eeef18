import dataclasses

import numpy as np
import pytest
from matplotlib.legend import Legend
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

import romwave as rw

GRID = rw.Grid((30, 40), 20.0, order=4)
Z, X = GRID.mesh()
START = rw.Acoustic(GRID, 1500.0, 1000.0)
TRUTH = START.replace(speed=1500 + 300.0 * (np.hypot(X - 400, Z - 300) < 90), density=1000 + Z)
SURVEY = rw.Survey(rw.Sensors(x=np.linspace(150, 630, 4), z=110.0), rw.GaussianPulse(6.0, 4.0), 8)


@pytest.fixture(scope="module")
def data():
    return rw.simulate(TRUTH, SURVEY)


def panels(figure):
    figure.draw_without_rendering()
    return [panel for panel in figure.axes if panel.images]


def test_media_share_a_scale_and_have_depth_downward():
    true, start, *_ = panels(rw.plot.media({"True": TRUTH, "Start": START}, survey=SURVEY))
    assert true.images[0].get_clim() == start.images[0].get_clim() == (1500, 1800)
    assert_array_equal(true.images[0].get_array(), TRUTH.speed)
    assert true.get_ylim() == (590, -10) and true.get_ylabel() == "depth z (m)"
    assert_allclose(start.lines[0].get_xydata(), [[x, 110] for x in (150, 310, 470, 630)])


def test_many_media_continue_in_further_rows():
    media = {str(n): START.replace(speed=1500.0 + n, density=1000.0 + n) for n in range(7)}
    rows = {}
    for panel in panels(rw.plot.media(media)):
        rows.setdefault(panel.get_subplotspec().rowspan.start, []).append(panel)
    assert [[p.images[0].get_array()[0, 0] for p in row] for row in rows.values()] == [
        [1500, 1501, 1502, 1503],
        [1000, 1001, 1002, 1003],
        [1504, 1505, 1506],
        [1004, 1005, 1006],
    ]
    assert [panel.get_title() for panel in rows[0] + rows[2]] == list(media)
    assert {panel.images[0].get_clim() for panel in rows[0] + rows[2]} == {(1500, 1506)}


@pytest.mark.parametrize(("spacing", "unit", "right"), [(1e-4, "mm", 3.95), (100.0, "km", 3.95)])
def test_axes_take_a_fitting_unit(spacing, unit, right):
    (panel,) = panels(
        rw.plot.media(rw.Acoustic(rw.Grid((30, 40), spacing), 1, 1), parameters="speed")
    )
    assert panel.get_xlabel() == f"x ({unit})" and panel.get_xlim()[1] == pytest.approx(right)


def test_three_dimensional_media_are_sliced():
    values = 1 + np.random.default_rng(0).random((7, 8, 9))
    medium = rw.Electromagnetic(rw.Grid(values.shape, 2.0), values)
    assert_array_equal(panels(rw.plot.media(medium))[0].images[0].get_array(), values[:, 4])
    flat = panels(rw.plot.media(medium, at={"z": 6.2}))[0]
    assert_array_equal(flat.images[0].get_array(), values[3])
    assert (flat.get_title(), flat.get_ylabel()) == ("z = 6 m", "y (m)")
    with pytest.raises(ValueError, match="spans 0 to 12"):
        rw.plot.media(medium, at={"z": 99})


def test_gathers_pass_through_the_data_for_each_component(data):
    for component, panel in enumerate(panels(rw.plot.gathers(data, sources=[3]))):
        wanted = data.matrices[:, component::2, 3]
        assert_allclose(panel.images[0].get_array()[::8], wanted, atol=1e-12 * np.abs(wanted).max())
        assert panel.get_ylabel() == "time (ms)"
    traces = rw.Traces(np.ones((50, 4, 4)), SURVEY, sample_interval=0.1)
    assert [p.get_xlabel() for p in panels(rw.plot.gathers(traces))] == ["receiver x (m)"] * 3
    with pytest.raises(ValueError, match="from 0 to 7"):
        rw.plot.gathers(data, sources=[8])


def test_the_spectrum_shows_what_noise_does(data):
    rom = rw.build_rom(data, floor=1e-6)
    lines = rw.plot.spectrum({"ROM": rom, "noisy": rw.add_noise(data, 0.1)}).axes[0].lines
    values = np.linalg.eigvalsh(rom.mass)[::-1]
    assert_allclose(lines[0].get_ydata(), values / values[0], atol=1e-12)
    assert [line.get_label() for line in lines] == ["ROM", "noisy", "noisy, negative"]
    for draw, matrix in ((rw.plot.factor, rom.factor), (rw.plot.propagator, rom.propagator)):
        shown = panels(draw(rom))[0].images[0].get_array()
        assert_allclose(shown, np.abs(matrix), atol=1.01e-5 * np.abs(matrix).max())


def test_results_show_their_errors_and_break_their_curves_between_stages():
    history = {"objective": [4, 2, 6], "objective_before": [8, 4, 16], "stage": [0, 0, 1]}
    result = rw.Result(
        medium=START.replace(speed=(TRUTH.speed + START.speed) / 2),
        start=START,
        survey=SURVEY,
        history={name: np.array(values) for name, values in history.items()},
        status="finished",
        settings={},
    )
    curve = rw.plot.convergence(result).axes[0].lines[0].get_ydata()
    assert_array_equal(curve, [np.nan, 1, 0.5, 0.25, np.nan, 2, 0.75])
    units = {k: result.history[k] * np.array([1, 1, 1e-15]) for k in history if k != "stage"}
    handed_over = dataclasses.replace(result, history=result.history | units)
    curve = rw.plot.convergence(handed_over).axes[0].lines[0].get_ydata()
    np.testing.assert_allclose(curve[-2:], [0.25, 0.25 * 6 / 16])
    shown = panels(rw.plot.comparison({"ROM": result}, truth=TRUTH, region={"z": (200, None)}))
    assert [t.get_text() for p in shown for t in p.texts] == [
        "error ratio 0.500",
        "error ratio 1.000",
    ]
    assert panels(rw.plot.comparison(result))[0].get_title() == "Start"


@pytest.mark.parametrize("draw", [rw.plot.convergence, rw.plot.comparison])
def test_the_legend_of_many_results_covers_no_panel(draw):
    history = {"objective": np.array([4.0, 2.0])}
    result = rw.Result(
        medium=TRUTH, start=START, survey=SURVEY, history=history, status="finished", settings={}
    )
    names = [f"ROM in {n} bands" for n in range(6)]
    figure = draw(dict.fromkeys(names, result))
    figure.draw_without_rendering()
    (legend,) = figure.findobj(Legend)
    box = legend.get_window_extent()
    assert [text.get_text() for text in legend.get_texts()] == names
    assert box.x0 >= 0 and box.x1 <= figure.bbox.x1 and box.y0 >= 0
    assert not any(box.overlaps(panel.bbox) for panel in figure.axes)


def test_waves_are_animated_side_by_side(tmp_path):
    true, guessed = (rw.simulate_snapshots(medium, SURVEY) for medium in (TRUTH, START))
    animation = rw.plot.waves({"True": true, "Guessed": guessed}, source=3, medium=TRUTH)
    animation.save(tmp_path / "waves.gif", writer="pillow", dpi=30)
    with Image.open(tmp_path / "waves.gif") as film:
        assert film.n_frames == 9
    left, right = (panel.images[0] for panel in animation.figure.axes[:2])
    assert left.get_clim() == right.get_clim()
    assert_array_equal(right.get_array(), guessed.fields["pressure"][-1, 3])
    assert_array_equal(
        animation.still(2).axes[0].images[0].get_array(), true.fields["pressure"][2, 3]
    )
    with pytest.raises(ValueError, match="from 0 to 8"):
        animation.still(9)


def test_a_recording_is_sorted_into_gathers_with_its_gaps_blank():
    source, receiver = np.array([(2, 2), (1, 2), (0, 1), (0, 0), (1, 1), (0, 2)]).T
    recording = rw.io.Recording(
        samples=np.outer(10 * source + receiver + 1, np.ones(5)),
        sample_interval=1e-6,
        source_x=1e-3 * source,
        source_z=0.0,
        receiver_x=1e-3 * receiver,
        receiver_z=0.0,
    )
    shown = panels(rw.plot.gathers(recording))
    rows = [panel.images[0].get_array()[0] for panel in shown]
    assert_array_equal(rows, [[1, 2, 3], [0, 12, 13], [0, 0, 23]])
    assert [panel.lines[0].get_xdata()[0] for panel in shown] == pytest.approx([0, 1, 2])
    assert shown[0].get_xlabel() == "receiver x (mm)"
