"""From columns to the arrays that the likelihood needs."""
