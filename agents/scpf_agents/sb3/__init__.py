"""The learners that are built on Stable-Baselines3: PPO with credit by sector, and SAC."""
