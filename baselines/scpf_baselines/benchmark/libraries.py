"""Telling the user's own code from Python's, from installed libraries and from this project's."""

from __future__ import annotations

import functools
import importlib.metadata
import sys
import sysconfig
from pathlib import Path
from types import ModuleType

OUR_PACKAGES = ("scpf_env", "scpf_baselines", "scpf_agents", "scpf_cli")
INSTALL_FOLDERS = {"site-packages", "dist-packages"}


def is_users_module(module: ModuleType) -> bool:
    """Whether the user wrote a module. A notebook's has no file."""
    file = getattr(module, "__file__", None)
    if module.__name__.partition(".")[0] in OUR_PACKAGES:
        return False
    if file is None:
        return module.__name__ == "__main__"
    return not is_library_file(Path(file))


def is_library_file(path: Path) -> bool:
    """Whether a file or folder belongs to Python or to an installed library."""
    path = path.resolve()
    if INSTALL_FOLDERS.intersection(path.parts):
        return True

    roots = list(_standard_library())
    for folder in sys.path:
        roots.extend(_installed_in(str(folder)))
    return any(path.is_relative_to(root) for root in roots)


@functools.cache
def _standard_library() -> list[Path]:
    folder = Path(sysconfig.get_path("stdlib")).resolve()
    archive = f"python{sys.version_info.major}{sys.version_info.minor}.zip"
    return [folder, folder.with_name(archive), folder.with_name("DLLs")]  # the last is Windows' own


@functools.cache
def _installed_in(folder: str) -> set[Path]:
    """What `pip install --target` put in a folder of the import path. Its metadata lists that."""
    root = Path(folder).resolve()
    if INSTALL_FOLDERS.intersection(root.parts):
        return set()

    installed = set()
    for distribution in importlib.metadata.distributions(path=[str(root)]):
        for line in (distribution.read_text("RECORD") or "").splitlines():
            file = line.partition(",")[0]
            installed.add(root / file.partition("/")[0])
    # An empty name, or a script outside the folder, must not make a library of all that is there.
    return installed - {root, root / ".."}
