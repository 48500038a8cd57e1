"""The speed checks, which `make bench` runs."""
