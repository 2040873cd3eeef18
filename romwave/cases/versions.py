"""Which version of romwave made stored work, and how that is said where it is not this one."""

import re
from collections.abc import Mapping
from typing import Any

from romwave import __version__
from romwave.io.stored import Stored


def written_by(stored: Stored) -> str:
    """The version that wrote a file."""
    return _version(stored.attrs.get("romwave_version"))


def begun_by(stored: Stored) -> str:
    """The version that took the first iteration of a result or a checkpoint."""
    return _version(stored.record.get("begun_by", written_by(stored)))


def makers(stored: Stored) -> dict[str, str]:
    """Both, as a summary lists them."""
    return {"romwave_version": written_by(stored), "begun_by": begun_by(stored)}


def remark(run: Mapping[str, Any]) -> str:
    """What must be said of a run with these `makers`; nothing if it is all this version's."""
    if run["romwave_version"] != __version__:
        return f"made by romwave {run['romwave_version']}"
    return "" if run["begun_by"] == __version__ else f"begun by romwave {run['begun_by']}"


def titled(name: str, run: Mapping[str, Any]) -> str:
    """A run's name in a figure."""
    return f"{name}\n({said})" if (said := remark(run)) else name


def _version(value: object) -> str:
    return re.sub(r"[^\w.+-]", "", str(value))[:40]  # it may become part of a file's name
