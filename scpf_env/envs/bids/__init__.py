"""The bidding game, in which each slice divides its share among the sectors."""
