"""Options of an inversion that its other options leave with no effect."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from romwave.inverse.objectives.base import Objective
from romwave.inverse.objectives.rom import CholeskyObjective
from romwave.inverse.optimisers.gauss_newton import GaussNewton


def warn_of_idle_options(
    given: Mapping[str, Any], objectives: Sequence[Objective], settings: Mapping[str, Any]
) -> None:
    """Warn of each. `given` holds the options by name, and `settings` what was chosen."""
    for option, reason in _idle(given, objectives, settings):
        warnings.warn(f"{option} has no effect, since {reason}", stacklevel=4)


def _idle(
    given: Mapping[str, Any], objectives: Sequence[Objective], settings: Mapping[str, Any]
) -> Iterator[tuple[str, str]]:
    if not any(isinstance(item, CholeskyObjective) for item in objectives):
        for name in (name for name in ("floor", "rank") if given[name] is not None):
            yield name, "it regularises the ROM, which only the objectives 'rom' and 'factor' build"
    for option in ("basis", "bounds"):
        by_name = given[option] if isinstance(given[option], Mapping) else {}
        for name in (name for name in by_name if name not in settings["inverted"]):
            yield f"{option} for {name}", f"{name} is fixed"
    has_basis = "logarithmic" in settings
    if not has_basis and not given["logarithmic"]:
        yield "logarithmic=False", "a module makes the medium itself"
    optimiser, usual = given["optimiser"], GaussNewton()
    if not isinstance(optimiser, GaussNewton):
        if given["seed"]:
            yield "seed", "only Gauss-Newton draws random numbers"
        return
    dense = settings["solver"] == "dense"
    reasons = {
        "cg_steps": dense and "the steps are dense: pass solver='cg'",
        "reuse": not dense and "matrix-free steps have no matrix to keep",
        "smoothness": (not has_basis and "a module's unknowns have no neighbours")
        or (not optimiser.damping and "the damping is zero"),
        "jacobian_dtype": settings["dtype"] == "float32" and "the waves are float32",
    }
    for name, reason in reasons.items():
        if reason and getattr(optimiser, name) != getattr(usual, name):
            yield f"GaussNewton({name}=)", reason
