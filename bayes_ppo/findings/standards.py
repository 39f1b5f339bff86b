"""What a brief holds its figures to."""

LEVEL = 0.95
SMALLEST_GROUP = 20  # a smaller subgroup's shares could reveal a respondent's answer
MANY_GROUPS = 9  # from this many, they are sorted by estimate and the appendix has a table
CHECK_DRAWS = 400  # enough for a verdict and a plot
