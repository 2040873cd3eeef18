"""Waveform inversion with data-driven reduced order models, in JAX."""

import importlib
import os
import sys
from typing import TYPE_CHECKING, Any

from romwave._version import __version__  # noqa: F401

# Mass matrices have condition numbers up to 1e10. Exports load lazily, so JAX may come later.
if "JAX_ENABLE_X64" not in os.environ:
    if "jax" in sys.modules:
        sys.modules["jax"].config.update("jax_enable_x64", True)
    else:
        os.environ["JAX_ENABLE_X64"] = "1"

if TYPE_CHECKING:
    from romwave import io as io
    from romwave import plot as plot
    from romwave.diagnostics.basins import map_basins as map_basins
    from romwave.diagnostics.checks import check_derivatives as check_derivatives
    from romwave.diagnostics.checks import check_system as check_system
    from romwave.diagnostics.survey_check import check_survey as check_survey
    from romwave.grid.grid import Grid as Grid
    from romwave.inverse.internal import internal_wave as internal_wave
    from romwave.inverse.inversion import Inversion as Inversion
    from romwave.inverse.objectives.base import FwiObjective as FwiObjective
    from romwave.inverse.objectives.base import Objective as Objective
    from romwave.inverse.objectives.rivals import EnvelopeObjective as EnvelopeObjective
    from romwave.inverse.objectives.rom import FactorObjective as FactorObjective
    from romwave.inverse.objectives.rom import RomObjective as RomObjective
    from romwave.inverse.one_call import invert as invert
    from romwave.inverse.optimisers.base import Optimiser as Optimiser
    from romwave.inverse.optimisers.base import Update as Update
    from romwave.inverse.optimisers.gauss_newton import GaussNewton as GaussNewton
    from romwave.inverse.parameters.basis import Basis as Basis
    from romwave.inverse.parameters.basis import Gaussians as Gaussians
    from romwave.inverse.parameters.basis import Hats as Hats
    from romwave.inverse.parameters.basis import Pixels as Pixels
    from romwave.inverse.parameters.basis import Splines as Splines
    from romwave.inverse.parameters.space import Space as Space
    from romwave.inverse.priors.base import Fit as Fit
    from romwave.inverse.priors.base import Penalty as Penalty
    from romwave.inverse.priors.base import Tikhonov as Tikhonov
    from romwave.inverse.priors.bedding import Bedding as Bedding
    from romwave.inverse.priors.links import Anchor as Anchor
    from romwave.inverse.priors.links import Link as Link
    from romwave.inverse.priors.variation import Compaction as Compaction
    from romwave.inverse.priors.variation import TotalVariation as TotalVariation
    from romwave.inverse.problem import Problem as Problem
    from romwave.inverse.result import Result as Result
    from romwave.inverse.result import error_ratios as error_ratios
    from romwave.inverse.state import Stage as Stage
    from romwave.inverse.state import State as State
    from romwave.inverse.strategy.adaptive import Adaptive as Adaptive
    from romwave.inverse.strategy.base import Decision as Decision
    from romwave.inverse.strategy.base import Strategy as Strategy
    from romwave.inverse.strategy.ladder import Ladder as Ladder
    from romwave.inverse.strategy.patience import Patience as Patience
    from romwave.inverse.strategy.schedule import Schedule as Schedule
    from romwave.inverse.task import Task as Task
    from romwave.inverse.verdict import Verdict as Verdict
    from romwave.observe.acquisition import Acquisition as Acquisition
    from romwave.observe.prepare.pipeline import prepare_data as prepare_data
    from romwave.physics.acoustic import Acoustic as Acoustic
    from romwave.physics.elastic import Elastic as Elastic
    from romwave.physics.electromagnetic import Electromagnetic as Electromagnetic
    from romwave.physics.medium import Medium as Medium
    from romwave.physics.snapshots import Snapshots as Snapshots
    from romwave.physics.system import WaveSystem as WaveSystem
    from romwave.rom.model import Rom as Rom
    from romwave.rom.model import build_rom as build_rom
    from romwave.solver.compute import Compute as Compute
    from romwave.solver.simulate import simulate as simulate
    from romwave.solver.simulate import simulate_traces as simulate_traces
    from romwave.solver.snapshots import simulate_snapshots as simulate_snapshots
    from romwave.survey.data import Data as Data
    from romwave.survey.data import Traces as Traces
    from romwave.survey.noise import add_noise as add_noise
    from romwave.survey.noise import add_trace_noise as add_trace_noise
    from romwave.survey.pulses import GaussianPulse as GaussianPulse
    from romwave.survey.pulses import RickerPulse as RickerPulse
    from romwave.survey.pulses import SampledPulse as SampledPulse
    from romwave.survey.sensors import Sensors as Sensors
    from romwave.survey.survey import Survey as Survey

_EXPORTS = {
    "Acoustic": "physics.acoustic",
    "Acquisition": "observe.acquisition",
    "Adaptive": "inverse.strategy.adaptive",
    "Anchor": "inverse.priors.links",
    "Basis": "inverse.parameters.basis",
    "Bedding": "inverse.priors.bedding",
    "Compaction": "inverse.priors.variation",
    "Compute": "solver.compute",
    "Data": "survey.data",
    "Decision": "inverse.strategy.base",
    "Elastic": "physics.elastic",
    "Electromagnetic": "physics.electromagnetic",
    "EnvelopeObjective": "inverse.objectives.rivals",
    "FactorObjective": "inverse.objectives.rom",
    "Fit": "inverse.priors.base",
    "FwiObjective": "inverse.objectives.base",
    "GaussNewton": "inverse.optimisers.gauss_newton",
    "GaussianPulse": "survey.pulses",
    "Gaussians": "inverse.parameters.basis",
    "Grid": "grid.grid",
    "Hats": "inverse.parameters.basis",
    "Inversion": "inverse.inversion",
    "Ladder": "inverse.strategy.ladder",
    "Link": "inverse.priors.links",
    "Medium": "physics.medium",
    "Objective": "inverse.objectives.base",
    "Optimiser": "inverse.optimisers.base",
    "Patience": "inverse.strategy.patience",
    "Penalty": "inverse.priors.base",
    "Pixels": "inverse.parameters.basis",
    "Problem": "inverse.problem",
    "Result": "inverse.result",
    "RickerPulse": "survey.pulses",
    "Rom": "rom.model",
    "RomObjective": "inverse.objectives.rom",
    "SampledPulse": "survey.pulses",
    "Schedule": "inverse.strategy.schedule",
    "Sensors": "survey.sensors",
    "Snapshots": "physics.snapshots",
    "Space": "inverse.parameters.space",
    "Splines": "inverse.parameters.basis",
    "Stage": "inverse.state",
    "State": "inverse.state",
    "Strategy": "inverse.strategy.base",
    "Survey": "survey.survey",
    "Task": "inverse.task",
    "Tikhonov": "inverse.priors.base",
    "TotalVariation": "inverse.priors.variation",
    "Traces": "survey.data",
    "Update": "inverse.optimisers.base",
    "Verdict": "inverse.verdict",
    "WaveSystem": "physics.system",
    "add_noise": "survey.noise",
    "add_trace_noise": "survey.noise",
    "build_rom": "rom.model",
    "check_derivatives": "diagnostics.checks",
    "check_survey": "diagnostics.survey_check",
    "check_system": "diagnostics.checks",
    "error_ratios": "inverse.result",
    "internal_wave": "inverse.internal",
    "invert": "inverse.one_call",
    "map_basins": "diagnostics.basins",
    "prepare_data": "observe.prepare.pipeline",
    "simulate": "solver.simulate",
    "simulate_snapshots": "solver.snapshots",
    "simulate_traces": "solver.simulate",
}
_SUBPACKAGES = ("io", "plot")

__all__ = list(_EXPORTS)  # pyright: ignore[reportUnsupportedDunderAll]


def __getattr__(name: str) -> Any:
    if name in _SUBPACKAGES:
        return importlib.import_module(f"romwave.{name}")
    if name not in _EXPORTS:
        raise AttributeError(f"module 'romwave' has no attribute {name!r}")
    value = globals()[name] = getattr(importlib.import_module(f"romwave.{_EXPORTS[name]}"), name)
    return value


def __dir__() -> list[str]:
    return sorted([*_EXPORTS, *_SUBPACKAGES, "__version__"])
