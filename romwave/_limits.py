"""The limits of size, count and nesting. docs/limits.md states each, in the words used here."""

import itertools
import re
from typing import NamedTuple, TypeVar

N = TypeVar("N", int, float)


class SizeError(ValueError):
    """A size that is above its limit."""


class Limit(NamedTuple):
    """The most that is taken of something."""

    most: int
    of: str

    def check(self, number: N, name: str) -> N:
        """The number, which `name` asks for, unless it is too large."""
        if number > self.most:
            shown = f"{number:,.0f}" if number < 1e18 else "more than 1e18"
            raise SizeError(f"{name} asks for {shown} {self.of}, above the limit of {self.most:,}")
        return number


NODES = Limit(500_000_000, "nodes")
NODES_ALONG = Limit(100_000, "nodes along one axis")
SENSORS = Limit(1_000_000, "sensors")
CELLS = Limit(1_000, "cells in a width or a radius")
TIME_STEPS = Limit(1_000_000, "time steps")
SOLVER_STEPS = Limit(10_000_000, "crossings of a cell")
TRACES = Limit(10_000_000, "traces")
SAMPLES = Limit(10_000_000, "samples in a trace")
PULSE_SAMPLES = Limit(100_000, "samples in a pulse")
CYCLES = Limit(100_000, "cycles in a pulse")
ITERATIONS = Limit(100_000, "iterations")
STAGES = Limit(1_000, "layers or bands")
KEPT_STEPS = Limit(1_000, "remembered steps")
MEDIA = Limit(1_000_000, "media in a map")
RUNS = Limit(1_000, "runs")
SHAPES = Limit(10_000, "shapes")
DEVICES = Limit(1_024, "devices in a process")
PROCESSES = Limit(100_000, "processes")
NESTING = Limit(32, "levels of nesting")
ENTRIES = Limit(10_000, "entries")
CASE_BYTES = Limit(4 * 2**20, "bytes in a case file")
TEXT_BYTES = Limit(16 * 2**20, "bytes of text")
ARRAY_BYTES = Limit(4 * 2**30, "bytes in an array")

# The strings and comments of TOML, among which are the strings of JSON.
QUOTED = re.compile(
    r'''"""(?:[^"\\]|\\.|"(?!""))*+"{3,5}|"(?:[^"\\\n]|\\.)*+"?'''
    r"""|'''(?:[^']|'(?!''))*+'{3,5}|'[^'\n]*+'?|#[^\n]*+""",
    re.DOTALL,
)


def check_nesting(text: str) -> None:
    """Refuse TOML or JSON whose brackets or dotted keys go deeper than a parser should follow."""
    bare = QUOTED.sub("", text)
    steps = (1 if mark in "[{" else -1 for mark in re.findall(r"[][{}]", bare))
    dotted = re.findall(r"\.(?:[^][{}=,.\n]*+\.)++", bare)
    depths = itertools.chain(itertools.accumulate(steps), (key.count(".") + 1 for key in dotted))
    NESTING.check(max(depths, default=0), "the file")
