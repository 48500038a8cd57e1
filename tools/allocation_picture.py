"""Draw the manual's frame of the allocation game, in which the rule `reactive` makes a hard split.

Usage: python -m tools.allocation_picture PICTURE
"""

import sys

import gymnasium
from PIL import Image

import scpf_baselines
import scpf_env

scenario = scpf_env.load_scenario("services").replace(sharing="ss")
policy = scpf_baselines.make_allocator("reactive", scenario)
env = gymnasium.make("scpf_env:Provider-v0", scenario=scenario, render_mode="rgb_array")
observation, _ = env.reset(seed=0)
for _ in range(100):
    observation, *_ = env.step(policy(observation))
Image.fromarray(env.render()).save(sys.argv[1])
