"""The learners "ppo" and "sac", on Stable-Baselines3.

`sector/` trains the network "sector", and `mlp/` the network "mlp". `models.py` has what they share, and `old_runs.py`
what only the runs of earlier releases need.
"""
