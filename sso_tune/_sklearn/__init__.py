"""Everything that talks to scikit-learn."""
