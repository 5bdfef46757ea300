"""Everything that talks to Optuna: the sampler, and studies as storage."""
