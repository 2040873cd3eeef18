"""Finds the files that a case names.

`files.search = true` searches the subfolders of `files.folder` too, as `--data` does.
`files.source` says where to get the files, and is shown if one is missing.

A file is found under any letter case, and as .gz, .tar.gz, .tgz, .tar or .zip. In a recording's
`file` and `reference`, a part of the path is a pattern only if no file or folder has that very
name.
"""

import glob
import os
from pathlib import Path

from romwave.cases.values import Table

_ARCHIVES = ("", ".gz", ".tar.gz", ".tgz", ".tar", ".zip")
_DEEPEST = 4


class Files(Table):
    """`[files]`: where the input files are, and where to get them."""

    folder: str = "."
    search: bool = False
    chosen: str | None = None  # the file that --data named, for a recording that names none
    source: str | None = None

    def find(self, name: str) -> Path:
        """A file in the folder, or its archive. With `search`, subfolders count too."""
        if found := self._search(path := self._path(name)):
            return found
        raise ValueError(
            f"{path.name} is not in {path.parent}{' or its subfolders' * self.search}; give the "
            f"folder that holds it with --data. {' '.join((self.source or '').split())}".strip()
        )

    def find_or_pattern(self, name: str) -> Path:
        """As `find`, but what names no file may be a pattern. The folder is never part of it."""
        if glob.has_magic(name) and Path(self.folder).is_dir():
            return self._search(self._path(name)) or self._path(name)
        return self.find(name)

    def _path(self, name: str) -> Path:
        return Path(self.folder) / os.path.expanduser(name)

    def _search(self, path: Path) -> Path | None:
        if path.is_file():
            return path
        wanted = [path.name.lower() + suffix for suffix in _ARCHIVES]
        level = [path.parent]
        for _ in range(1 + _DEEPEST * self.search):
            entries = [entry for folder in level for entry in _entries(folder)]
            found = [e for e in entries if e.name.lower() in wanted and e.is_file()]
            if len({Path(entry).parent for entry in found}) > 1:
                places = " and ".join(entry.path for entry in found)
                raise ValueError(
                    f"{path.name} is in several folders ({places}); name one with --data"
                )
            if found:
                return Path(min(found, key=lambda entry: wanted.index(entry.name.lower())))
            level = [Path(e) for e in entries if e.is_dir() and not e.name.startswith(".")]
        return None


def _entries(folder: Path) -> list[os.DirEntry[str]]:
    try:
        with os.scandir(folder) as entries:
            return sorted(entries, key=lambda entry: entry.name)
    except OSError:
        return []
