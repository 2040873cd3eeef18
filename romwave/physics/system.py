"""The table that defines a first-order wave system."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

Coupling = tuple[str, str, str | None, float]
Pair = tuple[str, str]

QUALITY, DAMPING = "quality", "damping"


@dataclass(frozen=True)
class WaveSystem:
    """Primary fields u and dual fields w that drive each other.

    Each coupling `(w, u, axis, factor)` adds a term to two equations,

        dw/dt = k_w (... + factor du/d(axis)),    du/dt = k_u (... + factor dw/d(axis)),

    or, where `axis` is None, `+ factor u` and `- factor w`. So the system conserves the energy
    sum(field ** 2 / k) / 2 and is skew-adjoint, whatever the coefficients k >= 0 of the medium.

    Attributes:
        primary: For each primary field, the axes along which it lies between nodes, such as
            "" or "xz". The points of the dual fields follow from the couplings.
        couplings: The terms above.
        walls: For each kind of wall, the pairs (primary field, axis) that vanish on such a wall
            across that axis. Other fields have a zero normal derivative there. The first kind is
            the default.
        quantities: What sensors can drive and record: the fields of each, in the order x, y, z.
            The first quantity is the default.
        losses: The fields that lose energy, each with its kind. `Medium.losses` gives the amounts:
            1 / Q for "quality", and for "damping" the rate r, in 1/s, in du/dt = ... - r u.
        blends: Pairs (w, v) of dual fields, for a stiffness that is a full matrix. The bracket in
            w's equation takes in that of v, times a factor from `Medium.blends`. The primary fields
            are driven by v plus that factor times w, so the same energy is conserved.
    """

    primary: Mapping[str, str]
    couplings: Sequence[Coupling]
    walls: Mapping[str, Collection[tuple[str, str]]]
    quantities: Mapping[str, Sequence[str]]
    losses: Mapping[str, str] = field(default_factory=dict)
    blends: Sequence[Pair] = ()

    def __post_init__(self) -> None:
        fields = self.staggering()
        for quantity, names in self.quantities.items():
            if unknown := set(names) - set(fields):
                raise ValueError(
                    f"the quantity {quantity!r} names unknown fields {sorted(unknown)}"
                )
            if len({name in self.primary for name in names}) != 1:
                raise ValueError(
                    f"the quantity {quantity!r} needs primary or dual fields, not both"
                )
        for kind, pairs in self.walls.items():
            if unknown := {name for name, _ in pairs} - set(self.primary):
                raise ValueError(
                    f"the wall {kind!r} names {sorted(unknown)}, which are not primary"
                )
        for name, kind in self.losses.items():
            if name not in fields or kind not in (QUALITY, DAMPING):
                raise ValueError(
                    f"a loss is {QUALITY!r} or {DAMPING!r} in one of the fields {list(fields)}, "
                    f"not {kind!r} in {name!r}"
                )
        for pair in self.blends:
            if len(set(pair) & (fields.keys() - self.primary.keys())) != 2:
                raise ValueError(f"a blend names two different dual fields, not {pair!r}")
        if not self.walls or not self.quantities:
            raise ValueError("a wave system needs at least one kind of wall and one quantity")

    def __repr__(self) -> str:
        dual = [name for name in self.staggering() if name not in self.primary]
        return (
            f"WaveSystem(primary={list(self.primary)}, dual={dual}, walls={list(self.walls)}, "
            f"quantities={list(self.quantities)})"
        )

    def staggering(self) -> dict[str, frozenset[str]]:
        """For every field, the axes along which it lies between nodes."""
        fields = {name: frozenset(axes) for name, axes in self.primary.items()}
        for dual, primary, axis, _ in self.couplings:
            if primary not in self.primary or dual in self.primary:
                raise ValueError(
                    f"a coupling names a dual and then a primary field, "
                    f"not {dual!r} and {primary!r}"
                )
            points = fields[primary] ^ frozenset(axis or "")
            if fields.setdefault(dual, points) != points:
                raise ValueError(
                    f"the couplings of {dual!r} put it on different points of the grid; "
                    "stagger the primary fields so that they agree"
                )
        return fields
