"""The choices and defaults of `DynamicModel`, apart so that a command can show them cheaply."""

CACHE_SIZE = 5000
CACHE_WEIGHTS = {"unigram": 0.1, "bigram": 0.1, "marginals": 0.2}
CLASS_WEIGHT = 0.3
TOPIC_MIXES = ("adaptive", "binary")
