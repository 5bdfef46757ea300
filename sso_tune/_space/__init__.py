"""Named parameters, to and from the unit box in which the colony lives."""
