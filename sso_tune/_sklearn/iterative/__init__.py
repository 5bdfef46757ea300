"""Models that train in rounds, and so can be stopped: boosters, forests and networks."""
