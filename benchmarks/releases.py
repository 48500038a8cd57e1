"""Earlier releases, taken from the history of this clone so that they can be run beside today's code."""

import contextlib
import io
import os
import subprocess
import tarfile
import tempfile
from collections.abc import Iterator
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
LAST_RELEASE = "68fa679"  # version 0.3.0
SOURCE_ROOTS = ("", "baselines", "agents", "learners")


class MissingReleaseError(Exception):
    """This copy of the project does not have the history that holds a release."""


@contextlib.contextmanager
def checked_out(commit: str) -> Iterator[Path]:
    """Yield a temporary folder with the files of a commit."""
    try:
        archive = subprocess.run(["git", "archive", commit], cwd=ROOT, check=True, capture_output=True).stdout
    except (OSError, subprocess.CalledProcessError) as error:
        raise MissingReleaseError(
            f"git cannot find the commit {commit} here, so there is nothing to compare with. In a shallow clone, run "
            "`git fetch --unshallow`. If you have the files without their history, clone the repository."
        ) from error

    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
        yield Path(folder).resolve()


def importing_from(tree: Path) -> dict[str, str]:
    """Return the environment variables with which Python imports our packages from `tree`, whatever is installed."""
    return os.environ | {"PYTHONPATH": os.pathsep.join(str(tree / name) for name in SOURCE_ROOTS)}
