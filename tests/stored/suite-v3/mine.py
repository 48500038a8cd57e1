import os

import numpy as np


def train(game, seed, folder):
    with open(folder / "attempts.txt", "a") as log:
        log.write("started\n")
    if os.environ.get("STOP_AT_SEED") == str(seed):
        raise KeyboardInterrupt
    (folder / "level.txt").write_text("0.1")
    return 1000


def load(folder, scenario):
    return np.full((scenario.num_slices, scenario.num_sectors), float((folder / "level.txt").read_text()))
