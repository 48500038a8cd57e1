"""Entering policies and learners, and running the jobs that train and score them.

Three rules keep every row true to its name:

1. Code that is named by its file or module runs in processes of its own (`jobs`).
2. A run records its settings and the files that it read (`records`, `runs`).
3. Runs and results are reused or pooled only if those records agree (`runs`, `provenance`).
"""
