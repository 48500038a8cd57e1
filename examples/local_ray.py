"""A Ray that keeps to this machine: bound to loopback, with no dashboard and no usage statistics."""

import contextlib
import os
import site
import sys
import tempfile
from pathlib import Path

import platformdirs


@contextlib.contextmanager
def local_ray(cpus: int):
    """Start Ray, yield its address, and stop it. Enter this before anything imports `ray`."""
    if "ray" in sys.modules:
        raise RuntimeError("ray is already imported, and it reads its network settings then; import it later")

    # Ray reads these as it is imported.
    os.environ["RAY_USAGE_STATS_ENABLED"] = "0"
    # Despite its name, this holds on Linux too. Without it, Ray finds its address by the route to a public server.
    os.environ["RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"] = "0"
    import ray

    with tempfile.TemporaryDirectory() as home:
        # Even with statistics off, Ray asks the clouds' metadata servers where it runs, unless the cluster's
        # configuration in the home folder says so. Its processes get a home of their own, so yours is not touched.
        Path(home, "ray_bootstrap_config.yaml").write_text("provider: {type: local}\n")

        # The package's cache and your installed packages stay where they are.
        cache = os.environ.get("SCPF_CACHE_DIR") or platformdirs.user_cache_dir("scpf-env")
        variables = {"HOME": home, "USERPROFILE": home, "SCPF_CACHE_DIR": cache, "PYTHONUSERBASE": site.getuserbase()}
        with _environment(variables):
            context = ray.init("local", num_cpus=cpus, include_dashboard=False)
        try:
            yield context.address_info["gcs_address"]
        finally:
            ray.shutdown()


@contextlib.contextmanager
def _environment(variables):
    """Set environment variables within a `with` block, for the processes that it starts."""
    before = {name: os.environ[name] for name in variables if name in os.environ}
    os.environ.update(variables)
    try:
        yield
    finally:
        for name in variables:
            del os.environ[name]
        os.environ.update(before)
