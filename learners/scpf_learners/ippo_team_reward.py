"""`ippo` with `--set reward=slice`: every agent gets its whole team's reward."""

import functools

from scpf_learners import ippo

HELP = ippo.HELP | {"reward": "slice"}
train = functools.partial(ippo.train, reward="slice")
load = ippo.load
