"""Studies of learning and of the model, each of which prints its figures beside their goals."""
