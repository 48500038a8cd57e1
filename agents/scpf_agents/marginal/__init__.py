"""The default learner, which fits each admission's marginal value."""
