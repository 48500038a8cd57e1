"""Draw the manual's frame of the bidding game, in which all slices play SCPF.

Usage: python -m tools.bidding_picture PICTURE
"""

import sys

import numpy as np
from PIL import Image

import scpf_env

env = scpf_env.bidding_env("campus", render_mode="rgb_array")
env.reset(seed=0)
env.step({agent: np.zeros(env.scenario.num_sectors) for agent in env.agents})
Image.fromarray(env.render()).save(sys.argv[1])
