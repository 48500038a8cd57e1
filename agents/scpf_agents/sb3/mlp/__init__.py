"""PPO and SAC with the network "mlp", which reads a slice's whole observation. PPO gives credit by sector."""
