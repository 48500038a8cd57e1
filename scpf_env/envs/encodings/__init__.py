"""An encoding for each kind of agent: what it sees, what its actions mean, and what it is paid."""
