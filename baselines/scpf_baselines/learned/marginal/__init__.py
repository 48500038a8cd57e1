"""Policies that admit users by their predicted marginal cost: those of the default learner, and `adaptive`."""
