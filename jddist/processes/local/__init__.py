"""Local volatility, in time steps that are right from any start."""
