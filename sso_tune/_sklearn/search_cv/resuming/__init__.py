"""Resume a stored search, if it is about the same problem."""
