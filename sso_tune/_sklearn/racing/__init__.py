"""Stop cross-validating the candidates that cannot win."""
