"""New words for a finished graph, HCLr.fst or HCLG.fst, from nothing but the model's directory.

`graph` reads the graph phone by phone, and `recover` takes its lexicon and its junctions out of it.
`phones` and `contexts` stand in for phones.txt and the tree. `build` makes the new words' paths,
`graft` writes the graph with them, and `extend` does all that for a directory.
"""
