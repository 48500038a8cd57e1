"""How cellular users move: one file for each model, producing `Paths`.

Each model makes a fixed set of long closed paths. docs/reference/model.md says how they are built.
"""
