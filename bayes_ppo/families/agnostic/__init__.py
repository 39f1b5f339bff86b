"""The agnostic model: its parameters, what it assumes of the unseen, and its fits."""
