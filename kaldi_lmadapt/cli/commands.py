"""The commands by job, everyday ones first, each with its line in the help and an example."""

from __future__ import annotations

from typing import NamedTuple

PROGRAM = "kaldi-lmadapt"


class Command(NamedTuple):
    """What the help says of a command. `example` is what follows the command's name."""

    summary: str
    example: str


JOBS = {
    "Adapt to your speech, text or word list": {
        "demo": Command("a small two-pass run that needs no other files", "exp/demo"),
        "two-pass": Command(
            "decode, adapt to the hypotheses and decode again",
            "--lm=lm.arpa --collection=corpus.txt --words=words.txt --old-lm=G.fst --ref=ref.txt "
            "ark:lat.ark exp/adapted",
        ),
        "adapt": Command(
            "adapt a model to in-domain text, word counts or another model",
            "--method=best --text=domain.txt lm.arpa adapted.arpa",
        ),
        "boost": Command(
            "make listed words and phrases (hotwords) likelier",
            "--weight=20 phrases.txt lm.arpa boosted.arpa",
        ),
        "recipes": Command("print the folder of the Kaldi recipe stages", ""),
    },
    "Measure": {
        "score": Command("word or character error rate", "--interval ref.txt exp/adapted/text"),
        "ppl": Command("a model's perplexity on a text", "lm.arpa test.txt"),
        "check": Command(
            "say what is wrong with a model, or with it and a words.txt",
            "--words=words.txt lm.arpa",
        ),
        "tune": Command(
            "search the settings of two-pass on speech with references",
            "--lm=lm.arpa --words=words.txt --old-lm=G.fst --ref=ref.txt ark:lat.ark exp/tuned",
        ),
        "report": Command(
            "join the outputs of two-pass jobs into one summary and page",
            "--ref=ref.txt exp/job1 exp/job2 exp/joined",
        ),
    },
    "Build and convert models": {
        "train": Command("estimate a model from text or counts", "--order=3 corpus.txt new.arpa"),
        "mix": Command(
            "interpolate models into one", "--tune=dev.txt lm.arpa domain.arpa mixed.arpa"
        ),
        "prune": Command("shrink a model by relative entropy", "--size=1e6 lm.arpa small.arpa"),
        "convert": Command("write a model as ARPA or as a binary store", "lm.arpa lm.bin"),
        "compile": Command(
            "write a model as G.fst or G.carpa", "--words=words.txt lm.arpa G_new.fst"
        ),
        "pronounce": Command(
            "pronunciations for the words that a lexicon lacks",
            "lexicon.txt new_words.txt new_lexicon.txt",
        ),
        "reweight": Command(
            "add word costs to a decoding graph",
            "--words=words.txt --lm=lm.arpa --text=domain.txt HCLG.fst HCLG_new.fst",
        ),
        "index": Command("prepare a text collection for retrieval", "corpus.txt corpus.index"),
        "retrieve": Command(
            "the passages of a collection that are nearest to a text",
            "--passages=20 corpus.txt hyp.txt topic.txt",
        ),
    },
    "Lattices and N-best lists": {
        "rescore-lattice": Command(
            "swap the language model in lattices",
            "--words=words.txt --old-lm=G.fst --new-lm=domain.arpa ark:lat.ark ark:rescored.ark",
        ),
        "rescore-nbest": Command(
            "swap the language model in N-best lists",
            "--new-lm=domain.arpa --ac-cost=ac_cost.txt nbest.txt best.txt",
        ),
        "best-path": Command(
            "the best transcript of each lattice", "--words=words.txt ark:lat.ark best.txt"
        ),
        "marginals": Command(
            "expected word counts of lattices", "--words=words.txt ark:lat.ark counts.txt"
        ),
        "import-slf": Command(
            "turn HTK lattices into Kaldi ones",
            "--write-words=htk_words.txt utt1.slf utt2.slf ark:htk.ark",
        ),
    },
    "Other kinds of model": {
        "classes": Command(
            "induce word classes for a class model",
            "--num-classes=50 corpus.txt members.txt classes.arpa",
        ),
        "cluster": Command(
            "group documents into topics, with a model for each", "--num-topics=3 corpus.txt topics"
        ),
        "varigram": Command(
            "train a model with histories of varying length", "--order=6 corpus.txt varigram.arpa"
        ),
        "mce": Command(
            "train a model to rank N-best lists well",
            "--ac-cost=ac_cost.txt lm.arpa nbest.txt ref.txt trained.arpa",
        ),
    },
}
COMMANDS = {name: command for commands in JOBS.values() for name, command in commands.items()}
