"""The allocation game, in which the provider divides each sector among the slices."""
