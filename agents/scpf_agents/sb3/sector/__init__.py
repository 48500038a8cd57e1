"""PPO and SAC with the network "sector": one small network that is applied to every sector's row."""
