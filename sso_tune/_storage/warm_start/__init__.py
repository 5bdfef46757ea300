"""Read earlier searches from studies, fitted searches and tables."""
