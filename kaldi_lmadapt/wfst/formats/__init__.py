"""The binary layouts of OpenFst and Kaldi: FSTs, `ngram` FSTs and G.carpa."""
