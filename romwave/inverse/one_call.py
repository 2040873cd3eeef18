"""An inversion in one call, and what each of its options means."""

from collections.abc import Callable, Collection, Sequence
from typing import TYPE_CHECKING, Any

import optax

from romwave.grid.region import Ranges, RegionLike
from romwave.inverse.inversion import Inversion
from romwave.inverse.objectives.naming import ObjectiveLike
from romwave.inverse.objectives.rom import Rank
from romwave.inverse.optimisers.base import Optimiser
from romwave.inverse.parameters.limits import Fixed
from romwave.inverse.priors.base import PenaltyLike
from romwave.inverse.priors.choosing import PriorLike
from romwave.inverse.result import Result
from romwave.inverse.state import State
from romwave.inverse.strategy.base import Strategy
from romwave.observe.acquisition import Acquisition
from romwave.physics.medium import Medium
from romwave.solver.compute import Compute
from romwave.survey.data import Data

if TYPE_CHECKING:
    from romwave.observe.observations import Observations
    from romwave.survey.recording import Recording
    from romwave.survey.spectra import Spectra


def invert(
    data: "Data | Recording | Spectra | Observations",
    start: Medium,
    *,
    objective: ObjectiveLike | Sequence[ObjectiveLike] | None = None,
    acquisition: Acquisition | None = None,
    strategy: Strategy | None = None,
    iterations: int | None = None,
    layers: int | Sequence[int] | None = None,
    bands: Sequence[float] | None = None,
    basis: Any = None,
    region: RegionLike | None = None,
    fixed: Fixed = (),
    free: str | Collection[str] = (),
    bounds: Ranges | None = None,
    logarithmic: bool = True,
    floor: float | Sequence[float] | None = None,
    rank: Rank = None,
    grid_correction: bool | None = None,
    penalty: PenaltyLike | Sequence[PenaltyLike] | None = None,
    prior: PriorLike = None,
    noise: float | None = None,
    optimiser: Optimiser | optax.GradientTransformation | None = None,
    compute: Compute | None = None,
    seed: int = 0,
    callback: Callable[[State], Any] | None = None,
) -> Result:
    """Recover a medium from data. No option is needed.

    Every default follows from the survey, the data and the start, and is reported in the result.

    Args:
        data: `Data`, or an `io.Recording` or `io.Spectra` of any geometry.
        start: The first medium. It gives the physics, the grid and the walls.
        objective: "rom", "factor", "fwi", "envelope", "transport", "awi" or "correlation"; an
            `Objective`; or a function from (simulated, observed) matrices to a residual. Those of a
            list take turns. By default the ROM leads wherever the data allow one, and FWI finishes.
            With any of them, a recording's wavelet and gains are fitted by least squares.
        acquisition: What you know of how a recording was made.
        strategy: What picks the stages. By default `Adaptive()`; the paper's is `Schedule()`.
        iterations, layers, bands: Short for `strategy=Adaptive(...)` with these.
        basis: A `Basis`, one for each parameter by name, or an Equinox module that maps the start
            to a medium.
        region: Where the medium may change: a mask, or ranges in metres by axis, as in
            `{"z": (600, None)}`, whose ends may be horizons.
        fixed: What keeps its start values: parameters by name, a mask, or masks by parameter.
        free: Parameters that stay fixed by default and are to be inverted, such as "epsilon".
        bounds: Ranges by parameter, whose ends are numbers or arrays. By default from a quarter of
            the start's least value to five times its greatest. A loss may take any physical value,
            and Thomsen's parameters have the range that `Elastic` gives.
        logarithmic: Whether a basis expands the logarithm of each parameter's ratio to the start,
            or, as in the paper, its difference. The first converges from farther away.
        floor, rank: How the ROM is regularised; see `RomObjective`. A list of floors has one for
            each layer: modelling error grows along the record, and they can rise with it.
        grid_correction: Whether to take out of the data the error that the start's grid makes, as
            one simulation on a finer grid measures it. By default, if the data show that error.
        penalty: A `Penalty`, a function from a medium to a residual, or a list of these, which may
            be empty. By default `TotalVariation()`.
        prior: What you know of the medium: `Known` values, words, or a list of both. The data
            choose the other words. They are "blocky" or "smooth"; "level", "rising" or "falling",
            for the speed with depth; "bedded" or "unbedded"; "linked", "tissue" or "unlinked", for
            the density; and "anchored" to the start's speed, or "free".
        noise: The norm of the noise over that of the data, as 0.02. By default it is measured.
        optimiser: `GaussNewton()`, the default; any Optax optimiser; or an `Optimiser`.
        compute: Precision, memory and devices.
        seed: For the random sketches of Gauss-Newton.
        callback: Called with the state after each iteration. If it returns True, the run stops.

    Returns:
        The estimate as `medium`, its bounds as `low` and `high`, and the `verdict` on it.
    """
    options = dict(locals())
    del options["callback"]
    return Inversion(**options).run(callback=callback)
