"""`ippo` with `--set reward=sector`: an agent is paid for the users now in its sector, whoever admitted them."""

import functools

from scpf_learners import ippo

HELP = ippo.HELP | {"reward": "sector"}
train = functools.partial(ippo.train, reward="sector")
load = ippo.load
