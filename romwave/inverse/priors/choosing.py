"""Which priors a medium calls for, and their weights: those with the greatest evidence.

A prior has one word for each aspect. Each word that is not the user's is tried in turn against
the present one, and takes its place if the data are clearly likelier with it.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from romwave.inverse.parameters.space import BasisSpace, Space
from romwave.inverse.priors.base import SMOOTHING, STRENGTH, Penalty, for_step
from romwave.inverse.priors.bedding import Bedding, has_cells
from romwave.inverse.priors.evidence import Linearised, Posterior, Term, posterior, term_of
from romwave.inverse.priors.links import Anchor, Link
from romwave.inverse.priors.variation import GRADUAL, SPEEDS, TREND, Smoothness, TotalVariation
from romwave.physics.medium import with_fields

# The first word of each holds until the data speak against it.
ASPECTS = {
    "form": ("blocky", "smooth"),
    "trend": ("level", "rising", "falling"),
    "beds": ("unbedded", "bedded"),
    "density": ("linked", "tissue", "unlinked"),
    "range": ("free", "anchored"),
}
CLEARLY = 3.0  # the logarithm of the odds by which a word must beat the present one
SETTLED = 50.0  # a word that has won by more is not tried again
ROUNDS = 3  # of reweighting, for the present prior and then for it and each rival
SLIGHT, STEEPEST = 0.1, 1.2  # times the usual trend: the least that counts, and the most
DENSITY, NEAR, LOSS = 0.05, 0.1, 0.3  # how far off are the density, a near start, and its loss
_LINKS = {"linked": Link(), "tissue": Link("tissue")}
_POISSON = Link({"s_speed": 1, "p_speed": -1})


@dataclass(frozen=True)
class Choice:
    """A prior, as plain values.

    Attributes:
        words: By aspect, where that is not its first.
        factors: On the usual weight or trend of each word, where they have been found.
        margins: By aspect, the logarithm of the odds of its word against the best other one.
    """

    words: Mapping[str, str] = field(default_factory=dict)
    factors: Mapping[str, float] = field(default_factory=dict)
    margins: Mapping[str, float] = field(default_factory=dict)

    def word(self, aspect: str) -> str:
        """That of an aspect."""
        return self.words.get(aspect, ASPECTS[aspect][0])

    def with_word(self, aspect: str, word: str) -> "Choice":
        """The same, but for one aspect."""
        return replace(self, words={**self.words, aspect: word})

    def __str__(self) -> str:
        def shown(aspect: str) -> str:
            margin = self.margins.get(aspect)
            return f"{self.word(aspect)} ({'given' if margin is None else f'{margin:+.0f}'})"

        return ", ".join(shown(a) for a in ASPECTS if a in self.margins or a in self.words)


PriorLike = str | Penalty | Sequence[str | Penalty] | None


def stated(given: Any) -> tuple[dict[str, str], tuple[Penalty, ...]]:
    """The words by aspect, and the penalties, in the option `prior`."""
    items = given if isinstance(given, list | tuple) else [] if given is None else [given]
    aspects, words = {word: name for name, known in ASPECTS.items() for word in known}, {}
    for item in (item for item in items if not isinstance(item, Penalty)):
        if not isinstance(item, str) or (word := item.strip().lower()) not in aspects:
            raise ValueError(
                f"a prior is Known(...), another Penalty, one of {', '.join(aspects)}, or a list "
                f"of these, not {item!r:.80}"
            )
        if words.setdefault(aspects[word], word) != word:
            raise ValueError(f"a prior cannot be both {words[aspects[word]]} and {word}")
    if words.get("trend", "level") != "level" and words.setdefault("form", "blocky") != "blocky":
        raise ValueError(f"only a blocky prior can be {words['trend']}, and not a smooth one")
    return words, tuple(item for item in items if isinstance(item, Penalty))


@dataclass(frozen=True)
class Menu:
    """The priors that suit a space, beside the user's own penalties.

    Attributes:
        variation: The total variation whose fields hold, where the user has changed them.
        clear: The jump that noise does not make, if there is noise.
        own: The other penalties. One of a kind that a word would add takes that word's place.
        pinned: The words that the user has stated, by aspect.
        radius: The metres over which beds keep their dip.
        whole: Whether all the data are in. Until then beds would hold a medium flat, an anchor
            would hold it at the start, and its first interface would set the density's rule.
    """

    space: Space
    variation: TotalVariation
    clear: float | None
    own: Sequence[Penalty]
    pinned: Mapping[str, str]
    radius: float
    whole: bool

    def _has(self, kind: type[Penalty]) -> bool:
        return any(isinstance(item, kind) for item in self.own)

    @property
    def aspects(self) -> list[str]:
        """Those that mean anything here."""
        names, usual = self.space.bounds.keys(), TotalVariation()
        lead = bool(names & SPEEDS.keys())
        beds = has_cells(self.space) and (self.whole or "beds" in self.pinned)
        means = {
            "form": with_fields(self.variation, clear=None) == usual,
            "trend": lead and self.variation.trend == usual.trend,
            "beds": beds and not self._has(Bedding),
            "density": "density" in names and names & {"speed", "p_speed"} and not self._has(Link),
            "range": lead and not self._has(Anchor),
        }
        return [aspect for aspect in ASPECTS if means[aspect]]

    def penalties(self, choice: Choice, scaled: bool = True) -> dict[str, Penalty]:
        """Those of a choice, by the word that adds each; with its weights, or the usual ones."""
        words = {a: self.pinned.get(a) or choice.word(a) for a in self.aspects}
        way = words.get("trend", "")
        trend = {"rising": TREND, "falling": -TREND}.get(way, 0) * choice.factors.get(way, 1)
        blocky = with_fields(self.variation, trend=trend or self.variation.trend)
        if self.clear and not blocky.clear:  # its logarithm would make steps of a ramp
            smoothing = GRADUAL if blocky.smoothing == SMOOTHING else blocky.smoothing
            blocky = with_fields(blocky, clear=self.clear, smoothing=smoothing)
        found: dict[str, Penalty] = {"blocky": blocky}
        if words.get("form") == "smooth":
            found = {"smooth": Smoothness()}
        if (word := words.get("density")) in _LINKS:
            found[word] = _LINKS[word]
        if {"s_speed", "p_speed"} <= self.space.bounds.keys() and not self._has(Link):
            found["poisson"] = _POISSON
        if words.get("beds") == "bedded":
            found["bedded"] = Bedding(self.radius)
        if words.get("range") == "anchored":
            found["anchored"] = Anchor(next(k for k in SPEEDS if k in self.space.bounds))
        factors = {k: v for k, v in choice.factors.items() if scaled and self.is_learnt(k)}
        return {k: item._scaled(factors[k]) if k in factors else item for k, item in found.items()}

    def is_learnt(self, word: str) -> bool:
        """Whether the data set the weight of a word's term."""
        given = self.variation.strength != STRENGTH or self.variation.weight is not None
        return not (word == "blocky" and given)

    def rivals(self, choice: Choice) -> list[tuple[str, Choice]]:
        """Each prior that differs in one word, with that word's aspect. Trends have no rivals."""
        return [
            (aspect, choice.with_word(aspect, word))
            for aspect in self.aspects
            for word in ASPECTS[aspect]
            if aspect not in (*self.pinned, "trend")
            and choice.margins.get(aspect, 0) < SETTLED
            and word != choice.word(aspect)
            and (self.whole or aspect == "form")
        ]


def chosen(
    menu: Menu, present: Choice, data: Linearised, weigh: Callable[[Penalty, float], float]
) -> Choice:
    """The prior with the greatest evidence, among the present one and its rivals.

    Args:
        weigh: From a penalty and its value to its usual weight.
    """
    space = menu.space
    assert isinstance(space, BasisSpace)

    def term(item: Penalty, point: np.ndarray) -> Term:
        item = for_step(item, space, point)  # pyright: ignore[reportArgumentType]
        return term_of(item, space, point, lambda value: weigh(item, value))

    local = (item for item in menu.own if item._is_local(space))
    own = [term(item, data.unknowns)._replace(learnt=False) for item in local]

    def tried(choice: Choice, first: Posterior | None) -> tuple[Choice, Posterior]:
        point = data.unknowns if first is None else first.unknowns.astype(data.unknowns.dtype)
        named = {k: v for k, v in menu.penalties(choice, False).items() if v._is_local(space)}
        terms = [term(v, point)._replace(learnt=menu.is_learnt(k)) for k, v in named.items()]
        factors = [choice.factors.get(word, 1.0) for word in named] + [1.0] * len(own)
        begin = point, factors, first and first.decided
        found = posterior(data, [*terms, *own], ROUNDS, begin)
        factors = dict(zip(named, found.factors.tolist(), strict=False))
        return replace(choice, factors={**choice.factors, **factors}), found._replace(factor=None)

    present, first = tried(present, None)
    present, usual = tried(present, first)
    words, factors, margins = dict(present.words), dict(present.factors), dict(present.margins)
    odds: dict[str, dict[str, float]] = {}
    for aspect, rival in menu.rivals(present):
        (rival, found), word = tried(rival, first), rival.word(aspect)
        odds.setdefault(aspect, {present.word(aspect): 0.0})[word] = (usual.score - found.score) / 2
        factors |= {word: rival.factors[word]} if word in rival.factors else {}
    for aspect, each in odds.items():
        best = max(each, key=each.__getitem__)
        words[aspect] = word = best if each[best] > CLEARLY else present.word(aspect)
        margins[aspect] = each.pop(word) - max(each.values())
    if "trend" in menu.aspects and "trend" not in menu.pinned and present.word("form") == "blocky":
        plain = replace(present, factors={**present.factors, "rising": 1.0, "falling": 1.0})
        scores = [
            usual.score
            if word == present.word("trend") == "level"
            else tried(plain.with_word("trend", word), first)[1].score
            for word in ASPECTS["trend"]
        ]
        share, margins["trend"] = _best_trend(*scores)
        words["trend"] = word = ASPECTS["trend"][0 if abs(share) < SLIGHT else 1 + (share < 0)]
        factors |= {} if word == "level" else {word: min(abs(share), STEEPEST)}
    return Choice({**words, **menu.pinned}, factors, margins)


def _best_trend(level: float, rising: float, falling: float) -> tuple[float, float]:
    """The share of the usual rise on the parabola through three scores, and its odds against none.

    Before any data, that share is taken to be about 0.7 in size. It shrinks at odds that are not
    clear, since a trend moves what the data do not see, and would then bear itself out.
    """
    slope, bend = (rising - falling) / 2, max((rising + falling) / 2 - level, 0) + 2
    odds = slope**2 / (8 * bend)
    return -slope / (2 * bend) * odds / (odds + CLEARLY), odds


def anchors_for(space: Space, near: bool) -> tuple[Penalty, ...]:
    """For traces from unknown ground, whose gains hide the density's size.

    Args:
        near: Whether the start is in phase with them, so that its other values are worth keeping.
    """

    def spread(name: str) -> float:
        if name == "density" or not near:
            return DENSITY if name == "density" else 0.0
        return LOSS * space.mean_loss(name) if name in space.start._optional else NEAR

    return tuple(Anchor(name, spread=spread(name)) for name in sorted(space.bounds) if spread(name))
