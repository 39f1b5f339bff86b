"""Planning an audit: how many noes to check, and which."""
