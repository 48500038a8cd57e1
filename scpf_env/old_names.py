"""Where the contents of earlier releases' modules are now, so that their pickles open. See `support/moved.py`."""

# By former module, the modules in which to look.
MOVED: dict[str, list[str]] = {
    # From the first release.
    "files": [],
    "files.positions": ["importers.columns.projection"],
    "files.settings": ["importers.settings"],
    "files.sites": ["importers.sites"],
    "files.traces": ["importers.traces"],
    "loads": ["model.loads"],
    "observation": ["simulation.observation"],
    "policy": ["envs.policy"],
    "results": ["simulation.results"],
    "scenario.data": ["importers.contents", "mobility.trace"],
    "scenario.mobility": ["mobility.waypoint", "mobility.slaw"],
    "simulator": ["simulation.simulator"],
    "views": [],
    "views.episodes": ["envs.episodes"],
    "views.multi_agent": ["envs.multi_agent"],
    "views.single_agent": ["envs.single_agent"],
    # From later ones.
    "envs.hold": ["envs.encoded_policies"],
    "envs.opponents": ["envs.opponents"],
    "envs.specs": ["envs.spec_workarounds"],
    "envs.teams": ["envs.encoded_policies", "envs.old_pickles"],
    "importers.counters": ["importers.traffic"],
    "importers.data": ["importers.contents"],
    "importers.loops": ["importers.traces.loops"],
    "importers.placement": ["importers.traces"],
    "importers.positions": ["importers.columns.projection"],
}

# By former module, the present name of what was renamed too.
RENAMED = {
    "envs.opponents": {"OfEachDraw": "OpponentFactory"},
    "envs.specs": {"_OnlyForMake": "WrappersOnlyForMake"},
    "scenario.data": {"_Content": "Content"},
}
