"""Results in, the next point out. Everything here works on arrays, and minimises."""
