"""Vosk model directories, decoded by the `vosk` package."""
