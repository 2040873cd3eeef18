"""What the options of an inversion mean together, and which of them are left with no effect."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, cast

import numpy as np

from romwave.inverse.objectives.base import Objective
from romwave.inverse.objectives.rom import CholeskyObjective
from romwave.inverse.optimisers.gauss_newton import GaussNewton
from romwave.inverse.strategy.adaptive import Adaptive
from romwave.inverse.strategy.base import Strategy
from romwave.rom.model import checked_floor


def chosen_strategy(given: Strategy | None, options: dict[str, Any]) -> Strategy:
    """The given one, or the default with the options that pin its parts."""
    if given is None:
        return Adaptive(**options)
    if not isinstance(given, Strategy):
        raise ValueError(f"strategy must be a Strategy, such as Adaptive(), not {given!r:.80}")
    if names := [name for name, value in options.items() if value is not None]:
        kind = type(given).__name__
        raise ValueError(f"give {names[0]} to the strategy, as in {kind}({names[0]}=...)")
    return given


def refines(wanted: bool | None, objective: Any) -> bool | None:
    """Whether the grid's error is to be taken out of the data; None if they are to decide."""
    if wanted not in (None, True, False):
        raise ValueError(f"grid_correction must be True, False or None, not {wanted!r:.80}")
    items = objective if isinstance(objective, list | tuple) else [objective]
    own_data = any(isinstance(item, Objective) for item in items)
    if wanted and own_data:
        raise ValueError("an objective passed as an object keeps its data: name it to correct them")
    return False if own_data else wanted


def floors_of(given: Any) -> tuple[float | None, tuple[float, ...] | None]:
    """The floor with which objectives are built and checked, and those of the layers, if given."""
    if not isinstance(given, list | tuple | np.ndarray) or np.ndim(given) != 1 or not len(given):
        return cast(float | None, given), None  # the objectives check it
    floors = tuple(checked_floor(item) for item in given)
    return min(floors), floors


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
    for aspect, word in given["prior"].items():
        if not isinstance(given["strategy"], Adaptive) or not given["varies"]:
            yield f"prior={word!r}", "only the adaptive strategy, with total variation, takes words"
            break
        if aspect == "density" and word != "unlinked" and "density" not in settings["inverted"]:
            yield f"prior={word!r}", "the density is fixed"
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
