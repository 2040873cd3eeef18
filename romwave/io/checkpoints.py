"""An inversion's state on the disk, from which it continues exactly."""

import dataclasses
import json
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import xarray

from romwave.inverse.inversion import Inversion
from romwave.inverse.parameters.basis import Hats
from romwave.inverse.priors.base import Penalty
from romwave.inverse.priors.bedding import Bedding
from romwave.inverse.priors.links import Anchor, Link
from romwave.inverse.priors.variation import Compaction, Smoothness, TotalVariation
from romwave.inverse.state import Ending, Stage, State
from romwave.io.guards import FilePath
from romwave.io.stored import Stored, write_stored

# The settings that give a state its meaning. Another release may choose them otherwise.
_BINDING = ("objective", "iterations", "layers", "bands", "basis", "unknowns", "optimiser")
_BINDING += ("strategy", "region")
_KINDS = (TotalVariation, Compaction, Smoothness, Bedding, Anchor, Link)
_PRIORS: dict[str, Any] = {kind.__name__: kind for kind in _KINDS}


def write_checkpoint(
    path: FilePath, inversion: Inversion, state: State, record: Mapping[str, Any]
) -> None:
    """Replace the checkpoint at `path`."""
    arrays, leaves = {"unknowns": np.asarray(state.unknowns)}, {}
    for index, (key, leaf) in enumerate(jax.tree.leaves_with_path(state.optimiser)):
        if isinstance(leaf, bool | int | float):
            leaves[jax.tree_util.keystr(key)] = leaf
        else:
            leaves[jax.tree_util.keystr(key)] = f"optimiser_{index}"
            arrays[f"optimiser_{index}"] = np.asarray(leaf)
    arrays |= {f"ending_{index}": item.unknowns for index, item in enumerate(state.endings)}
    arrays |= {} if state.correction is None else {"correction": state.correction}
    stages = [*(item.stage for item in state.endings), state.stage]
    plain = {
        "stages": [_encoded(stage) for stage in stages],
        "decisions": state.decisions,
        "memory": dict(state.memory),
        "calibration": state.calibration,
        "iteration": state.iteration,
        "status": state.status,
        "history": [{k: np.asarray(v).item() for k, v in row.items()} for row in state.history],
        "optimiser": leaves,
        "dtypes": {name: values.dtype.name for name, values in arrays.items()},
        "settings": {name: inversion.settings.get(name) for name in _BINDING},
    }
    dataset = xarray.Dataset(
        {name: ([f"{name}_{k}" for k in range(v.ndim)], v) for name, v in arrays.items()},
        attrs={"state": json.dumps(plain)},
    )
    write_stored(path, "checkpoint", dataset, record=record, overwrite=True)


def restore(stored: Stored, inversion: Inversion) -> State:
    """The state in a checkpoint of this inversion."""
    try:
        plain = stored.parsed("state")
        for name, value in plain["settings"].items():
            if value != (now := inversion.settings.get(name)):
                raise ValueError(f"it was made with {name} = {value}, but that is now {now}")
        state = restore_steps(stored, inversion.init())
        return dataclasses.replace(state, **_course(plain, stored))
    except (KeyError, TypeError) as error:
        raise ValueError(f"it is incomplete, or of another release ({error!r})") from None


def restore_steps(stored: Stored, fresh: State) -> State:
    """A fresh state with the optimiser's part of a checkpoint, which is the same in all formats."""
    plain, (keys, structure) = stored.parsed("state"), jax.tree.flatten_with_path(fresh.optimiser)
    arrays = {k: jnp.asarray(stored.arrays[k], v) for k, v in plain["dtypes"].items()}
    # What an optimiser has come to remember since the checkpoint's release begins afresh.
    leaves = [plain["optimiser"].get(jax.tree_util.keystr(key), new) for key, new in keys]
    return dataclasses.replace(
        fresh,
        iteration=plain["iteration"],
        unknowns=arrays["unknowns"],
        optimiser=jax.tree.unflatten(
            structure, [arrays[leaf] if isinstance(leaf, str) else leaf for leaf in leaves]
        ),
        history=tuple(plain["history"]),
        status=plain["status"],
    )


def _course(plain: dict[str, Any], stored: Stored) -> dict[str, Any]:
    """The strategy's part of a state. The strategies of a case choose no bases but hats."""
    *earlier, stage = map(_decoded, plain["stages"])
    return {
        "stage": stage,
        "endings": tuple(
            Ending(item, stored.arrays[f"ending_{i}"]) for i, item in enumerate(earlier)
        ),
        "decisions": tuple((done, reason) for done, reason in plain["decisions"]),
        "memory": plain["memory"],
        "calibration": plain.get("calibration"),
        "correction": stored.arrays.get("correction"),
    }


def _encoded(stage: Stage) -> dict[str, Any]:
    def prior(item: Penalty | int) -> Any:
        if isinstance(item, int):
            return item
        if type(item) not in _KINDS:
            raise ValueError(f"a checkpoint cannot hold a stage's {type(item).__name__}")
        values = {name: value for name, value in vars(item).items() if value is not None}
        return {"kind": type(item).__name__} | values

    return vars(stage) | {
        "basis": _basis_encoded(stage.basis),
        "priors": stage.priors and [prior(item) for item in stage.priors],
    }


def _decoded(plain: dict[str, Any]) -> Stage:
    def prior(item: Any) -> Penalty | int:
        if isinstance(item, int):
            return item
        values = {k: dict(v) if isinstance(v, list) else v for k, v in item.items() if k != "kind"}
        return _PRIORS[item["kind"]](**values)

    priors = None if plain["priors"] is None else tuple(map(prior, plain["priors"]))
    doubted = tuple((index, factor) for index, factor in plain.get("doubted", ()))
    basis = _basis_decoded(plain["basis"])
    return Stage(**plain | {"basis": basis, "priors": priors, "doubted": doubted})


def _basis_encoded(basis: Any) -> Any:
    if isinstance(basis, Mapping):
        return {"by_name": {name: _basis_encoded(item) for name, item in basis.items()}}
    return basis and dataclasses.asdict(basis)


def _basis_decoded(plain: Any) -> Any:
    if plain and "by_name" in plain:
        return {name: _basis_decoded(item) for name, item in plain["by_name"].items()}
    return plain and Hats(**plain)
