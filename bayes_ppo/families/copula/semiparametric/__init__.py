"""PO-SML and PPO-SML, which assume no distribution for the errors."""
