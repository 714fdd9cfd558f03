"""The statistics of Babak et al. (2005), their laws, and the thresholds on them."""
