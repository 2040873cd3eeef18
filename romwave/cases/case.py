"""The whole of a case file.

Keys and choices may have any letter case, and `-` for `_`. The file may be UTF-8 or UTF-16. A range
includes both its ends. With `extends`, the file's keys replace the built-in case's table by table.
`format_version = 1` is optional. The keys of `[data]` are:

- `refine`: builds the truth again on a grid so many times finer, of order 8 at most, and simulates
  there;
- `noise`: pulse-filtered noise, as a share of the data's norm;
- `trace_noise`: white noise on the raw traces, at the paper's level b;
- `seed`: that of the noise;
- `file`: stored data matrices, which bring their survey. Leave that out; `[truth]` is optional.

`score.region` is by default the whole grid. `score.show_depth_profile = true` adds the best
depth-only medium to the figure: an inversion that does not beat it has shown no lateral structure.
"""

from collections.abc import Mapping
from typing import Annotated, Any, Self

import pydantic

from romwave._limits import RUNS
from romwave.cases.files import Files
from romwave.cases.media import GridTable, MediumTable, Physics
from romwave.cases.options import Options, Run
from romwave.cases.recording import RecordingTable
from romwave.cases.survey import SurveyTable
from romwave.cases.values import (
    Count,
    Number,
    Positive,
    Region,
    Table,
    Whole,
    at_most,
    choice,
    measured,
)
from romwave.io.stored import FORMAT_VERSION

Level = Annotated[Number, pydantic.Field(ge=0)]


class DataTable(Table):
    """`[data]`: a stored file, or how the data are simulated from the truth."""

    file: str | None = None
    refine: Count = 1
    noise: Level = 0.0
    trace_noise: Level = 0.0
    seed: Whole = 0


class Score(Table):
    """`[score]`: how the results are compared with the truth."""

    region: Region | None = None
    show_depth_profile: bool = False


class ComputeTable(Table):
    """`[compute]`."""

    memory: Annotated[float, Positive, measured("bytes")] | None = None
    dtype: Annotated[str, choice("float32", "float64")] | None = None


class Case(Table):
    """A case file, checked, with its quantities in SI units."""

    format_version: int = FORMAT_VERSION
    title: str | None = None
    files: Files = Files()
    grid: GridTable
    physics: Physics = Physics()
    truth: MediumTable | None = None
    start: MediumTable | None = None
    survey: SurveyTable | None = None
    recording: RecordingTable | None = None
    data: DataTable = DataTable()
    inversion: Options = Options()
    runs: Annotated[list[Run], pydantic.Field(min_length=1), at_most(RUNS)] | None = None
    score: Score = Score()
    compute: ComputeTable = ComputeTable()

    @pydantic.model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.recording is not None:
            if self.survey is not None or self.data.file is not None:
                raise ValueError(
                    "[recording] brings survey and data; remove [survey] and data.file"
                )
            if self.data.refine > 1 or self.data.trace_noise:
                raise ValueError(
                    "data.refine and data.trace_noise need simulated data, not [recording]"
                )
        if self.data.file is not None:
            if self.survey is not None:
                raise ValueError("data.file brings its own survey, so remove [survey]")
            if self.data.refine > 1 or self.data.trace_noise:
                raise ValueError(
                    "data.refine and data.trace_noise need simulated data, not data.file"
                )
        stems = [run.stem for run in self.runs or ()]
        for stem in stems:
            if stems.count(stem) > 1:
                raise ValueError(f"two runs are named {stem!r}; give each its own name")
        return self

    def all_runs(self) -> list[Run]:
        """The runs with all their options. By default ROM and FWI, or the one shared objective."""
        objective = self.inversion.objective
        names = ["+".join(objective).upper()] if objective else ["ROM", "FWI"]
        return [run.over(self.inversion) for run in self.runs or [Run(name=n) for n in names]]

    def plain(self) -> dict[str, Any]:
        """The case as JSON-ready values, from which it can be read again."""
        return plain(self) | {"format_version": FORMAT_VERSION}


def plain(value: Any) -> Any:
    """Tables as dictionaries of the keys that have values."""
    value = value.given() if isinstance(value, Table) else value
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    return [plain(item) for item in value] if isinstance(value, list | tuple) else value
