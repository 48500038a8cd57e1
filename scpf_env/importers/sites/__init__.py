"""Turn a table of base stations into sites and their sectors."""

from scpf_env.importers.sites.reading import Sites, read_sites

__all__ = ["Sites", "read_sites"]
