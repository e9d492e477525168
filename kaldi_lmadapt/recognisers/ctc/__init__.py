"""CTC models: posteriors from audio, and the embedded search of them."""
