"""Which points to try next. Everything here works on arrays and knows no parameter names."""
