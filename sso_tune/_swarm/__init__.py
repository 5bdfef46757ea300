"""The paper's equations, and the two colonies that use no model."""
