"""The one loop that keeps workers busy, and survives them."""
