import gc
import os

# Tests run side by side, and the matrices are small: more threads would only get in each other's way.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")

from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")

# Importing torch and compiling kernels make millions of objects, which the collector would walk again and again.
gc.set_threshold(50_000)


def pytest_collection_finish():
    gc.freeze()
