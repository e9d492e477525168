"""The recognisers that two-pass can run, each behind one interface."""
