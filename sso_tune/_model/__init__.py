"""The Gaussian process: what it is fitted to, what it predicts, and what a point is worth."""
