"""What all games share: the batch of episodes, the interface of an encoding, opponents and the policy protocol."""
