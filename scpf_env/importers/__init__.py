"""Users' traces, sites and arrays, turned into plain arrays."""
