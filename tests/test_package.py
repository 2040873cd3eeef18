"""The package's shape: its exports, the direction of its imports, and what importing it does."""

import ast
import graphlib
import importlib
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import romwave as rw

ROOT = Path(rw.__file__).parent
LEVELS = [
    {"cli", "cases", "__main__"},
    {"io", "plot"},
    {"diagnostics"},
    {"inverse", "suggest"},
    {"observe"},
    {"rom"},
    {"solver"},
    {"physics"},
    {"survey", "grid"},
    {"labels"},
    {"_checks"},
    {"_arrays", "_cache", "_compilation", "_derivative", "_precision", "_remembering", "_text"},
    {"_limits", "_version"},
]
LEVEL = {name: index for index, names in enumerate(LEVELS) for name in names}
UNAWARE = {"rom": {"solver", "physics", "grid"}, "io": {"solver"}, "plot": {"solver"}}

# These names are promises: one may be added, but none removed or renamed.
PUBLIC = {
    "romwave": """
    AwiObjective CorrelationObjective TransportObjective Image migrate Known Smoothness
    Anchor Bedding Compaction Ladder Patience Conditioned TraceFit condition
    Acoustic Acquisition Adaptive Basis Compute Data Decision Elastic Electromagnetic
    EnvelopeObjective FactorObjective Fit FwiObjective GaussNewton GaussianPulse Gaussians Grid Hats
    Inversion Link Medium Objective Optimiser Penalty Pixels Problem Result RickerPulse Rom
    RomObjective SampledPulse Schedule Sensors Snapshots Space Splines Stage State Strategy Survey
    Task Tikhonov TotalVariation Traces Update Verdict WaveSystem add_noise add_trace_noise
    build_rom check_derivatives check_survey check_system error_ratios internal_wave invert
    map_basins prepare_data simulate simulate_snapshots simulate_traces suggest_start
    fibre simulate_shots simulate_wavefields
    """,
    "romwave.io": """
    Model Recording describe load read_model read_pulse read_sensors read_traces resample save
    write_model write_traces Spectra read_fresnel
    """,
    "romwave.plot": """
    basins comparison convergence factor fit gathers media propagator recording resolution spectrum
    waves images bounds
    """,
}


def imports(node):
    """The modules that code imports, also within functions and for its types alone."""
    if isinstance(node, ast.ImportFrom):
        yield from (f"{node.module}.{alias.name}" for alias in node.names)
    elif isinstance(node, ast.Import):
        yield from (alias.name for alias in node.names)
    for child in ast.iter_child_nodes(node):
        yield from imports(child)


def test_imports_point_down():
    wrong = []
    for path in set(ROOT.rglob("*.py")) - {ROOT / "__init__.py"}:
        own = path.relative_to(ROOT).parts[0].removesuffix(".py")
        for module in imports(ast.parse(path.read_text(encoding="utf-8"))):
            top, other, *_ = [*module.split("."), ""]
            if top != "romwave" or other == "__version__":
                continue
            if other in rw.__all__:
                other = getattr(rw, other).__module__.split(".")[1]
            system = module.startswith(tuple(f"romwave.physics.{n}" for n in ("acoustic", "el")))
            if (
                LEVEL.get(other, len(LEVELS) if own in LEVELS[0] else -1) < LEVEL[own]
                or other in UNAWARE.get(own, ())
                or (system and own in ("diagnostics", "inverse", "solver"))
            ):
                wrong.append(f"{path.relative_to(ROOT)} imports {module}")
    assert wrong == []


def test_no_modules_import_each_other_in_a_circle():
    paths = {
        ".".join(path.relative_to(ROOT.parent).with_suffix("").parts).removesuffix(
            ".__init__"
        ): path
        for path in ROOT.rglob("*.py")
    }
    graph = {
        name: {
            module if module in paths else module.rpartition(".")[0]
            for module in imports(ast.parse(path.read_text(encoding="utf-8")))
        }
        - {name}
        for name, path in paths.items()
    }
    order = list(graphlib.TopologicalSorter(graph).static_order())  # it raises on a circle
    assert order.index("romwave.observe.choosing") < order.index("romwave.inverse.inversion")


@pytest.mark.parametrize("name", PUBLIC)
def test_the_exports_are_the_promised_ones(name):
    module = importlib.import_module(name)
    assert sorted(module.__all__) == sorted(PUBLIC[name].split())
    assert all(getattr(module, export).__doc__ for export in module.__all__)


def test_every_export_is_typed_and_is_in_the_manual():
    typed = ast.parse((ROOT / "__init__.pyi").read_text(encoding="utf-8"))
    declared = {n.asname for n in ast.walk(typed) if isinstance(n, ast.alias) and n.asname}
    declared.remove("__version__")
    assert declared == {*rw.__all__, "io", "plot"}
    page = (Path(__file__).parents[1] / "docs" / "api.md").read_text(encoding="utf-8")
    listed = re.findall(r"`(\w+)`", " ".join(re.findall(r"^\|([^|]*)", page, re.M)))
    assert set(listed) == declared


@pytest.mark.parametrize(
    ("setting", "code", "wanted"),
    [
        (None, "import romwave, sys; assert 'jax' not in sys.modules; import jax", "float64"),
        (None, "import jax, romwave", "float64"),
        ("0", "import romwave, jax", "float32"),
    ],
)
def test_importing_turns_on_double_precision_unless_told(setting, code, wanted):
    environment = {k: v for k, v in os.environ.items() if k != "JAX_ENABLE_X64"}
    environment |= {"JAX_ENABLE_X64": setting} if setting else {}
    command = [sys.executable, "-c", f"{code}; print(jax.numpy.result_type(float))"]
    assert subprocess.check_output(command, env=environment, text=True).strip() == wanted
