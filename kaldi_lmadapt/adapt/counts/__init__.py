"""Methods that combine n-gram counts, not probabilities."""
