"""`ippo` with `--set hold=false`: it sees the same features, but only a fixed price keeps it near its target."""

import functools

from scpf_learners import ippo

HELP = ippo.HELP | {"hold": False}
train = functools.partial(ippo.train, hold=False)
load = ippo.load
