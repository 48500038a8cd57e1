"""The admission game, in which each slice chooses where to admit its new users."""
