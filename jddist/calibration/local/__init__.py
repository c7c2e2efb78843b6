"""Local volatility: European prices by Dupire's forward equation, and the fit of a surface through it."""
