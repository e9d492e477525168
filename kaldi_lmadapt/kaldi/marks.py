"""The sentence marks and the unknown word."""

START, END, UNKNOWN = "<s>", "</s>", "<unk>"
UNKNOWN_SPELLINGS = (UNKNOWN, "<UNK>", "[unk]", "[UNK]", "<oov>", "<OOV>")
