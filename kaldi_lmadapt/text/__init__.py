"""Text as people write it: its containers, its numbers, and the spelling of a model's words."""
