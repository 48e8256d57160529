"""Reinforcement learning: training with Stable-Baselines3, and trained policies that run on NumPy."""
