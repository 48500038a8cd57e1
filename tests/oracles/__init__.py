"""Independent solutions that the tests, and some benchmarks, compare the package with."""
