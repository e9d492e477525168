"""What a run keeps on disk: the guard for outputs, cached stages, and archives read by key."""
