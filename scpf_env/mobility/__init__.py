"""How cellular users move: one file for each model, producing `Paths`."""
