"""Rescoring lattices with a causal neural LM. `rescorer.NeuralRescorer` is the way in."""
