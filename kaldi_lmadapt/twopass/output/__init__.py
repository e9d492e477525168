"""What a run leaves: transcripts, the summary and the report."""
