import equinox as eqx
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import romwave as rw
from romwave.cases.experiment import build
from romwave.cases.reading import read_case
from romwave.cases.shapes import inside_box
from romwave.inverse.priors.bedding import Bedding
from romwave.inverse.priors.links import Anchor
from romwave.inverse.priors.variation import Compaction

Z, X = 20.0 * np.mgrid[:30, :40]
PULSE = "pulse = { kind = 'ricker', frequency = 5 }"


def scored(experiment, rows):
    wanted = np.zeros(experiment.truth.grid.shape, bool)
    wanted[rows, 1:-1] = True
    return np.array_equal(inside_box(experiment.truth.grid, experiment.case.score.region), wanted)


def test_the_demo_is_the_two_inclusion_model_with_no_settings():
    demo, values = build(read_case("demo")), np.full((2, 76, 101), 1000.0)
    values[0, 43:51, 21:43] = values[1, 43:51, 58:80] = 1500
    sensors = rw.Sensors(x=np.arange(120.0, 1881, 80), z=520.0)
    assert eqx.tree_equal(demo.truth, rw.Acoustic(rw.Grid((76, 101), 20.0), *values))
    assert eqx.tree_equal(demo.observation.survey, rw.Survey(sensors, rw.GaussianPulse(6, 4), 34))
    assert scored(demo, slice(34, 63))
    options = {job.run.name: job.options for job in demo.jobs()}
    assert options == {"ROM": {}, "FWI": {"objective": ["fwi"]}}


def test_marmousi_small_is_the_averaged_section(shared_data):
    small = build(read_case("marmousi-small", shared_data / "marmousi2"))
    model = np.load(shared_data / "marmousi2" / "marmousi2_5m.npz")
    speed, density = (
        model[name][39:459, 1520:2080].reshape(105, 4, 140, 4).astype(float)
        for name in ("vp", "rho")
    )
    bulk, density = 1 / (1 / (density * speed**2)).mean((1, 3)), density.mean((1, 3))
    speed = np.minimum(np.sqrt(bulk / density), 3600)
    assert_allclose(small.truth.speed, np.pad(speed, 1, "edge"), rtol=1e-6)
    assert_allclose(small.truth.density, np.pad(density, 1, "edge"), rtol=1e-6)
    assert_array_equal(small.observation.survey.sensors.x, np.arange(160, 2681, 140))
    assert scored(small, slice(14, 66))


@pytest.mark.parametrize(
    ("shape", "inside"),
    [
        ("kind = 'box', z = ['0.2 km', inf]", Z >= 200),
        ("kind = 'disc', x = 400, z = 300, radius = 100", np.hypot(X - 400, Z - 300) <= 100),
        ("kind = 'layer', top = 100, bottom = 200", abs(Z - 150) <= 50),
        ("kind = 'layer', x = [0, 800], top = [100, 500]", Z >= 100 + X / 2),
        (
            "kind = 'polyline', x = [-99, 400, 400], z = [200, 200, 900], thickness = 40",
            (abs(Z - 200) <= 20) & (X <= 400) | (abs(X - 400) <= 20) & (Z >= 200),
        ),
    ],
)
def test_shapes_are_painted_over_a_profile(experiment, shape, inside):
    truth = experiment(f"""[truth]
        speed = {{ z = [100, 500], values = ["1.5 km/s", 1900] }}
        density = "1 g/cm3"
        shapes = [{{ {shape}, speed = 3000 }}]""").truth
    assert_allclose(truth.speed, np.where(inside, 3000, np.clip(1400 + Z, 1500, 1900)))
    assert_array_equal(truth.density, 1000)


def test_a_model_file_is_averaged_round_each_node_and_capped(experiment, tmp_path):
    z, x = 5.0 * np.mgrid[-10:130, -10:170]
    np.savez(tmp_path / "m.npz", rho=1000 + z + x / 2, spacing=5.0, origin=-50.0)
    tables = "[truth]\nspeed = 1500\ndensity = { file = 'm.npz', max = '1.8 g/cm3' }\n"
    assert_allclose(experiment(tables).truth.density, np.minimum(1000 + Z + X / 2, 1800))
    with pytest.warns(UserWarning, match="edge is repeated"):
        cut = experiment(tables + "crop = { z = [-inf, 207.5] }").truth.density
    assert_allclose(
        cut[10:], np.minimum(1200 + X / 2, 1800)[10:] - 2.5 * (1200 + X / 2 < 1802)[10:]
    )
    with pytest.raises(ValueError, match="position"):
        experiment(tables + "position = ['9 km', 0]")


def test_other_physics_and_three_dimensions(experiment):
    built = experiment(f"""
        start = "none"
        grid = {{ shape = [8, 9, 10], spacing = 10 }}
        physics = {{ kind = "Elastic", walls = {{ Top = "Free" }} }}
        score = {{}}
        [truth]
        p_speed = 3000
        s_speed = 1500
        density = 2000
        shapes = [{{ kind = "disc", x = 40, y = 40, z = 40, radius = 10, s_speed = 0 }}]
        [survey]
        num_steps = 4
        {PULSE}
        [survey.sensors]
        kind = "plane"
        x = [10, 70]
        y = [20, 40]
        z = 10
        number = {{ x = 3, y = 2 }}
    """)
    assert isinstance(built.truth, rw.Elastic) and dict(built.truth.walls)["top"] == "free"
    assert np.sum(built.truth.s_speed == 0) == 7
    assert_array_equal(built.observation.survey.sensors.x, [10, 40, 70] * 2)
    assert_array_equal(built.observation.survey.sensors.y, [20] * 3 + [40] * 3)
    radar = experiment("""
        physics = { kind = "electromagnetic", polarisation = "te" }
        truth = { permittivity = 4 }
        start = "none"
        [survey]
        num_steps = 4
        pulse = { kind = "ricker", frequency = "0.5 MHz" }
        sensors = { kind = "points", x = [100, 200], z = 100 }
    """).truth
    assert (radar.polarisation, radar.permittivity[0, 0], radar.permeability[0, 0]) == ("TE", 4, 1)


def test_rings_and_csv_files(experiment, tmp_path):
    (tmp_path / "s.csv").write_text("x (km);z (km);component\n0,1;0,2;z\n0,3;0,2;x\n")
    times = np.arange(-30, 31) / 100
    samples = np.exp(-((times / 0.07) ** 2)) * times
    np.savetxt(tmp_path / "p.csv", np.c_[times, samples], header="time amplitude", comments="")
    survey = experiment("""[survey]
        num_steps = 4
        pulse = { kind = "file", file = "p.csv" }
        sensors = [
            { kind = "ring", x = 400, z = 300, radius = 100, number = 4, direction = "radial" },
            { kind = "file", file = "s.csv", width = "3000 cm" },
        ]""").observation.survey
    ring, listed = survey.sensors
    assert_allclose([ring.x, ring.z], [[500, 400, 300, 400], [300, 400, 300, 200]])
    assert_allclose(ring.direction, [[1, 0], [0, 1], [-1, 0], [0, -1]], atol=1e-15)
    assert_array_equal(listed.direction, [[0, 1], [1, 0]])
    assert (list(listed.x), listed.width, survey.pulse.start) == ([100, 300], 30, -0.3)
    assert_allclose(survey.pulse.samples, samples)


def test_runs_override_the_shared_options(experiment):
    first, second = experiment("""
        [inversion]
        iterations = 7
        basis = { speed = { kind = "splines", spacing = { z = "4000 cm" } }, density = "pixels" }
        bounds = { speed = ["1 km/s", inf] }
        penalty = { kind = "total-variation", strength = 0.2 }
        optimiser = { solver = "CG" }
        [[runs]]
        name = "FWI"
        [[runs]]
        name = "No penalty"
        penalty = []
        iterations = 3
    """).jobs()
    assert first.options["objective"] == ["fwi"] and "objective" not in second.options
    assert (first.options["iterations"], second.options["iterations"]) == (7, 3)
    assert (first.options["penalty"][0].strength, second.options["penalty"]) == (0.2, [])
    assert second.options["basis"] == {"speed": rw.Splines({"z": 40}), "density": rw.Pixels()}
    assert second.options["bounds"] == {"speed": (1000, None)}
    assert second.options["optimiser"] == rw.GaussNewton(solver="cg")
    assert second.run.stem == "no-penalty"


def test_only_a_run_that_names_the_rom_has_it_alone(experiment):
    runs = 'runs = [{ name = "ROM" }, { name = "Alone", objective = "rom" }]\ninversion = {}'
    assert [job.options for job in experiment(runs).jobs()] == [{}, {"objective": ["rom"]}]
    (job,) = experiment('inversion = { objective = "rom" }').jobs()
    assert (job.run.name, job.options) == ("ROM", {"objective": ["rom"]})


def test_only_the_key_strategy_gives_a_schedule(experiment):
    def job(keys):
        return experiment(f"inversion = {{ iterations = 3, layers = 2, {keys} }}").jobs()[0]

    own = {"iterations": 3, "layers": 2, "bands": [4.0]}
    unnamed, named, scheduled, timed = (
        job(f"bands = [4]{more}")
        for more in ("", ", strategy = 'adaptive'", ", strategy = 'schedule'", ", seconds = 9")
    )
    assert unnamed.options == named.options == own
    assert scheduled.options == {"strategy": rw.Schedule(**own)}
    assert timed.options == {"strategy": rw.Adaptive(**own, seconds=9)}
    assert unnamed.fingerprint == named.fingerprint != scheduled.fingerprint


def test_priors_and_freed_parameters(experiment):
    options = (
        experiment("""[inversion]
        free = "density"
        penalty = [
            { kind = "total-variation", clear = 0.1 },
            { kind = "compaction", strength = 0.2 },
            { kind = "bedding", radius = "0.1 km" },
            "anchor",
        ]""")
        .jobs()[0]
        .options
    )
    wanted = [rw.TotalVariation(clear=0.1), Compaction(strength=0.2), Bedding(100.0), Anchor()]
    assert options == {"free": ["density"], "penalty": wanted}
    with pytest.raises(ValueError, match="did you mean 'density'"):
        experiment("inversion = { free = 'densty' }").jobs()


def test_a_prior_has_words_and_known_values(experiment):
    well = "{ parameter = 'speed', values = ['1.8 km/s', 1900], z = [200, '0.3 km'], x = 100 }"
    options = (
        experiment(f"inversion = {{ prior = ['Rising', {well}], noise = 0.02 }}").jobs()[0].options
    )
    known = rw.Known("speed", [1800, 1900], z=[200, 300], x=100)
    assert eqx.tree_equal(options, {"prior": ["Rising", known], "noise": 0.02})
    with pytest.raises(ValueError, match="one of blocky, smooth"):
        experiment("inversion = { prior = 'layered' }").jobs()


def test_data_may_be_refined_noisy_or_stored(experiment, tmp_path):
    def distance(tables):
        return (
            np.linalg.norm(experiment(tables).observation.make().matrices - clean.matrices) / norm
        )

    clean = experiment().observation.make()
    norm = np.linalg.norm(clean.matrices)
    rw.io.save(tmp_path / "d.nc", clean)
    assert 1e-4 < distance("data = { refine = 2 }") < 0.1
    assert distance("data = { noise = 0.05, seed = 3 }") == pytest.approx(0.05)
    assert distance("data = { trace_noise = 0.2 }") == pytest.approx(
        2 * distance("data = { trace_noise = 0.1 }")
    )
    assert distance("survey = 'none'\ndata = { file = 'd.nc' }") == 0


def test_only_what_decides_a_result_changes_its_fingerprint(experiment):
    def key(tables=""):
        return experiment(tables).jobs()[0].fingerprint

    assert key() == key("title = 'New'\ncompute = { memory = '2 GB', dtype = 'float64' }")
    changes = ("", "compute.dtype = 'float32'", "data.noise = 0.1", "physics.walls = 'hard'")
    assert len({key(change) for change in changes}) == len(changes)


def test_anisotropy_from_constants_profiles_shapes_and_files(experiment, tmp_path):
    delta = rw.io.Model(np.full((40, 40), -0.05), (20.0, 20.0))
    rw.io.write_model(tmp_path / "delta.rsf", delta, quantity="delta")
    rock = "p_speed = 2600, s_speed = 1500, density = 2000"
    built = experiment(f"""
        physics = "elastic"
        start = {{ {rock}, epsilon = 0 }}
        inversion = {{ free = "epsilon", bounds = {{ epsilon = [-0.1, 0.4] }} }}
        [truth]
        {rock.replace(", ", chr(10))}
        epsilon = {{ z = [0, 1000], values = [-0.1, 0.4] }}
        delta = {{ file = "delta.rsf" }}
        tilt = "-30 deg"
        shapes = [{{ kind = "layer", top = 200, tilt = 0 }}]
    """)
    z = built.truth.grid.mesh()[0]
    np.testing.assert_allclose(built.truth.epsilon, z / 2000 - 0.1, atol=1e-12)
    np.testing.assert_allclose(built.truth.delta, -0.05, rtol=1e-6)
    np.testing.assert_allclose(built.truth.tilt, np.where(z < 200, -np.pi / 6, 0))
    assert built.jobs()[0].options["bounds"] == {"epsilon": (-0.1, 0.4)}


def test_moment_tensors_fibre_and_a_pulse_for_each_shot(experiment):
    survey = experiment("""
        [survey]
        num_steps = 4
        sensors = { kind = "points", x = [60, 200], z = 100, moment = [[0, 1], [1, 0]] }
        pulse = [{ kind = "ricker", frequency = 5 }, { kind = "ricker", frequency = 6 }]
        receivers = [
            { kind = "fibre", x = [40, 40, 160], z = [20, 100, 100], gauge_length = "0.1 km" },
            { kind = "points", x = 80, z = 80, physical = true },
        ]
    """).observation.survey
    cable, geophone = survey.receivers
    assert survey.sensors.moment.shape == (2, 2, 2) and len(survey.pulses) == 2
    assert geophone.physical and (cable.x.tolist(), cable.z.tolist()) == ([40, 110], [70, 100])
    assert cable.gauge[0].tolist() == [[0, -50], [0, 30], [20, 30]]
