"""A medium of the user's own, in files and in cases."""

import subprocess
import sys

MODULE = """
import jax
import romwave as rw

class Drum(rw.Medium):
    tension: jax.Array
    units = {"tension": "N/m"}

    def system(self):
        pulls = [("pull_x", "velocity", "x", 1.0), ("pull_z", "velocity", "z", 1.0)]
        return rw.WaveSystem({"velocity": ""}, pulls, {"loose": []}, {"velocity": ["velocity"]})

    def coefficients(self):
        pulls = {f"pull_{axis}": self.between(self.tension, axis) for axis in "xz"}
        return {"velocity": 1.0} | pulls

    def speeds(self):
        return (self.tension**0.5,) * 2
"""
CASE = """
grid = { shape = [12, 14], spacing = 1, order = 4 }
physics = "drum"
truth = { tension = 1e4, shapes = [{ kind = "layer", top = 7, tension = 1.2e4 }] }
start = { tension = 1e4 }
inversion = { objective = "fwi", strategy = "schedule", iterations = 1 }
[survey]
num_steps = 4
sensors = { kind = "line", x = [3, 10], z = 1, number = 2 }
pulse = { kind = "ricker", frequency = 9 }
"""


def test_it_runs_and_loads_only_where_its_code_was_imported(tmp_path):
    (tmp_path / "drums.py").write_text(MODULE)
    (tmp_path / "case.toml").write_text(CASE)

    def python(*words):
        return subprocess.run(
            [sys.executable, *words], cwd=tmp_path, capture_output=True, text=True
        )

    refused = python("-m", "romwave", "run", "case.toml")
    assert refused.returncode == 2 and "--import FILE.py" in refused.stderr
    done = python("-m", "romwave", "--import", "drums.py", "run", "case.toml", "-o", "out")
    assert done.returncode == 0, done.stderr
    load = "import romwave as rw; print(rw.io.load('out/fwi.nc').medium)"
    assert python("-c", f"import drums; {load}").stdout.startswith("Drum(")
    assert "import its module first" in python("-c", load).stderr
