"""Rescoring by models that no graph can hold. `passes.py` lists them."""
