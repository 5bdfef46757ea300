"""`SSOAutoSearch`: a search that plans its own evaluation, and ends on time."""
