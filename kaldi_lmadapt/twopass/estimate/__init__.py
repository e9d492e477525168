"""From the sources and a group's hypotheses to its backoff model."""
