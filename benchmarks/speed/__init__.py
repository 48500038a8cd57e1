"""The speed checks, which `make bench` runs. `__main__.py` lists their parts."""
