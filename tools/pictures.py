"""Draw the manual's pictures again, in docs/images.

Usage: python -m tools.pictures [PICTURE]...

With no names it draws them all. Each recipe runs in an empty folder, where it leaves its pictures.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
IMAGES = ROOT / "docs" / "images"

RECIPES = {
    ("sharing.png",): "python -m tools.sharing_picture sharing.png",
    ("paper-game.gif",): "scpf render paper-game --policy nash --out paper-game.gif",
    ("equilibrium.png",): "scpf solve paper-game --map equilibrium.png",
    ("figure-4.png", "figure-5.png", *(f"calibrated-figure-{n}.png" for n in (1, 2, 3, 5))): "scpf reproduce --out .",
    ("check.png",): "scpf init town.toml --kind own-data && scpf check town.toml --figure check.png",
    ("check-traffic.png",): "scpf init day.toml --kind traffic && scpf check day.toml --figure check-traffic.png",
    ("urban-micro.png",): "python -m benchmarks.studies.urban_micro --figure urban-micro.png",
    ("profiles.png",): "python -m tools.profiles profiles.png",
    ("compare-campus.png",): "scpf compare campus --figure compare-campus.png",
    ("services.png",): (
        "scpf compare services --policy threshold --policy adaptive --policy single-probability --policy admit-all"
        " --no-nash-conv --figure services.png"
    ),
    ("split.png",): "python -m tools.allocation_picture split.png",
    ("bids.png",): "python -m tools.bidding_picture bids.png",
    ("bidding-regret.png",): "python -m benchmarks.studies.bidding_curves draw bidding-regret.png",
}


def draw(pictures: tuple[str, ...], recipe: str) -> None:
    print(recipe, flush=True)
    programs = {"PATH": os.path.dirname(sys.executable), "PYTHONPATH": str(ROOT)}
    paths = {key: os.pathsep.join(filter(None, (first, os.environ.get(key)))) for key, first in programs.items()}
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(recipe, shell=True, cwd=folder, env=os.environ | paths, check=True)
        for name in pictures:
            shutil.copy(Path(folder, name), IMAGES)


if __name__ == "__main__":
    known = {name for pictures in RECIPES for name in pictures}
    wanted = set(sys.argv[1:]) or known
    if unknown := wanted - known:
        sys.exit(f"unknown picture {min(unknown)!r}; choose from {', '.join(sorted(known))}")
    for pictures, recipe in RECIPES.items():
        if wanted & set(pictures):
            draw(pictures, recipe)
