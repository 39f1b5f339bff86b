"""PO and PPO, which join two equations by a copula, and the rivals that the paper sets them."""
