"""Running independent jobs: each in a fresh process, on this machine's cores or on a cluster's."""
