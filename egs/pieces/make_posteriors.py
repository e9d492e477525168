"""Train a small CTC head of 500 word pieces, and turn sets of letter posteriors into its own.

The head stands in for a real model of pieces. It hears no audio: it is a convolutional network
over the letters that wav2vec2 heard, each with its posteriors. It learns from the dev novels, and
from the books' text, in which each letter takes the posteriors of that letter somewhere in those.
Each set gains a `pieces.npz`, with frames 40 ms apart. Needs the `asr` and `pieces` extras.
"""

from __future__ import annotations

import argparse
import lzma
import random
from collections import defaultdict
from difflib import SequenceMatcher
from pathlib import Path

import numpy as np
import sentencepiece
import torch
from torch import nn

from kaldi_lmadapt.kaldi.matrices import read_matrices
from kaldi_lmadapt.kaldi.text import read_table
from kaldi_lmadapt.recognisers.ctc.tokens import read_tokens

PIECES = 500
BLANK = 0  # among both the letters and the pieces
WIDTH = 160
STEPS = 1000
BATCH = 12
WORDS = 14  # in each example
REAL_SHARE = 0.15
SILENCE = -20.0  # the log-posterior of a piece in a frame where no letter was heard

# For each letter of a word, from the separator before it on, the rows that were heard for it.
HeardWord = tuple[str, list[np.ndarray]]


def heard_letters(posteriors: np.ndarray, separator: int) -> tuple[np.ndarray, np.ndarray]:
    """The first frame of each letter in the greedy path, and a row of features for it.

    A row has each column's peak in the letter's frames, and in the blanks that follow them.
    """
    opening = np.where(np.arange(posteriors.shape[1]) == separator, 0, SILENCE)
    posteriors = np.vstack([opening, posteriors])
    path = posteriors.argmax(axis=1)
    firsts = np.flatnonzero(np.diff(path, prepend=-1))
    peaks = np.exp(0.3 * np.maximum.reduceat(posteriors, firsts))
    is_letter = path[firsts] != BLANK
    following = np.roll(peaks * ~is_letter[:, None], -1, axis=0)
    return firsts[is_letter], np.hstack([peaks, following])[is_letter].astype(np.float32)


def heard_words(words: str, rows: np.ndarray, columns: dict[str, int]) -> list[HeardWord]:
    """Share the rows of an utterance among the letters of its reference."""
    said = [columns[letter] for word in words.split() for letter in f"|{word}"]
    heard = rows[:, : len(columns)].argmax(axis=1).tolist()
    blocks = SequenceMatcher(None, said, heard, autojunk=False).get_opcodes()
    starts = [
        start + (end - start) * step // (last - first)
        for _, first, last, start, end in blocks
        for step in range(last - first)
    ]
    shares = iter(np.split(rows, starts[1:]))
    return [(word, [next(shares) for _ in f"|{word}"]) for word in words.split()]


class Examples:
    """Runs of words, as heard or as put together from the letters that were heard."""

    def __init__(self, real: list[HeardWord], text: list[str]) -> None:
        self._real = real
        self._text = text
        self._shares = defaultdict(list)
        for word, shares in real:
            for letter, rows in zip(f"|{word}", shares, strict=True):
                self._shares[letter].append(rows)

    def draw(self) -> list[HeardWord]:
        if random.random() < REAL_SHARE:
            start = random.randrange(len(self._real) - WORDS)
            return self._real[start : start + WORDS]
        start = random.randrange(len(self._text) - WORDS)
        return [
            (word, [random.choice(self._shares[letter]) for letter in f"|{word}"])
            for word in self._text[start : start + WORDS]
        ]


def labelled(words: list[HeardWord], tokenizer) -> tuple[torch.Tensor, torch.Tensor, torch.Tensor]:
    """The rows of some words, their pieces, and a label for each row: a piece where it begins."""
    shares = [rows for _, each in words for rows in each]
    rows = np.concatenate(shares)
    starts = np.cumsum([0, *map(len, shares)])
    pieces = tokenizer.encode(" ".join(word for word, _ in words))
    letters = np.cumsum([0, *map(len, tokenizer.id_to_piece(pieces))])[:-1]
    labels = np.full(len(rows) + 1, BLANK)
    labels[starts[letters]] = pieces
    return torch.from_numpy(rows), torch.tensor(pieces), torch.from_numpy(labels[:-1])


class Head(nn.Module):
    """From (batch, letters, features) to (batch, letters, pieces) log-posteriors."""

    def __init__(self, features: int) -> None:
        super().__init__()
        self.first = nn.Conv1d(features, WIDTH, 7, padding="same")
        self.layers = nn.ModuleList(
            nn.Sequential(
                nn.BatchNorm1d(WIDTH), nn.ReLU(), nn.Conv1d(WIDTH, WIDTH, 5, padding="same")
            )
            for _ in range(3)
        )
        self.last = nn.Sequential(nn.LayerNorm(WIDTH), nn.Linear(WIDTH, PIECES))

    def forward(self, rows: torch.Tensor) -> torch.Tensor:
        hidden = self.first(rows.mT)
        for layer in self.layers:
            hidden = hidden + layer(hidden)
        return self.last(hidden.mT).log_softmax(-1)


def train(head: Head, examples: Examples, tokenizer) -> None:
    """CTC is slow to find an alignment, so the first half of the steps are given one."""
    optimizer = torch.optim.AdamW(head.parameters())
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimizer, 4e-3, STEPS, pct_start=0.1)
    for step in range(STEPS):
        batch = [labelled(examples.draw(), tokenizer) for _ in range(BATCH)]
        rows, pieces, labels = zip(*batch, strict=True)
        scores = head(nn.utils.rnn.pad_sequence(rows, batch_first=True))
        if step < STEPS / 2:
            padded = nn.utils.rnn.pad_sequence(labels, batch_first=True, padding_value=-100)
            loss = nn.functional.nll_loss(scores.flatten(0, 1), padded.flatten())
        else:
            lengths = [*map(len, rows)], [*map(len, pieces)]
            loss = nn.functional.ctc_loss(
                scores.transpose(0, 1), torch.cat(pieces), *lengths, zero_infinity=True
            )
        optimizer.zero_grad()
        loss.backward()
        nn.utils.clip_grad_norm_(head.parameters(), 1)
        optimizer.step()
        schedule.step()
        if step % 100 == 0:
            print(f"step {step}: loss {loss.item():.3f}", flush=True)


def piece_posteriors(head: Head, posteriors: np.ndarray, separator: int) -> np.ndarray:
    """Each letter's output goes in its own frame, or in the next that is free."""
    firsts, rows = heard_letters(posteriors, separator)
    steps = np.arange(len(firsts))
    frames = np.maximum.accumulate(firsts // 2 - steps) + steps
    result = np.full((max(len(posteriors) // 2, frames[-1] + 1), PIECES), SILENCE, np.float32)
    result[:, BLANK] = 0
    with torch.inference_mode():
        result[frames] = head(torch.from_numpy(rows)[None])[0].numpy()
    return result


def make_head(data: Path, work: Path, columns: dict[str, int]) -> Head:
    head = Head(2 * len(columns))
    if (work / "head.pt").exists():
        head.load_state_dict(torch.load(work / "head.pt"))
        return head.eval()
    with lzma.open(min(data.glob("text/background-books.*.txt.xz")), "rt") as stream:
        lines = [line for line in stream if set("".join(line.split())) <= columns.keys()]
    sentencepiece.SentencePieceTrainer.train(
        sentence_iterator=iter(random.sample(lines, 50_000)),
        model_prefix=work / "pieces",
        vocab_size=PIECES,
        character_coverage=1,
        pad_id=BLANK,
        unk_id=1,
        bos_id=-1,
        eos_id=-1,
        minloglevel=2,
        num_threads=1,
    )
    references = read_table(data / "posteriors/dev/text")
    real = [
        word
        for key, matrix in read_matrices(data / "posteriors/dev/logp.ark.xz")
        for word in heard_words(references[key], heard_letters(matrix, columns["|"])[1], columns)
    ]
    tokenizer = sentencepiece.SentencePieceProcessor(str(work / "pieces.model"))
    train(head, Examples(real, " ".join(lines).split()), tokenizer)
    torch.save(head.state_dict(), work / "head.pt")
    return head.eval()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("work", type=Path, help="gets the head, and the tokenizer pieces.model")
    parser.add_argument("sets", type=Path, nargs="+", help="folders with a logp.ark")
    args = parser.parse_args()
    random.seed(0)
    torch.manual_seed(0)
    args.work.mkdir(parents=True, exist_ok=True)
    columns = read_tokens(args.data / "posteriors/tokens.txt")
    head = make_head(args.data, args.work, columns)
    for folder in args.sets:
        matrices = read_matrices(folder / "logp.ark")
        pieces = {key: piece_posteriors(head, matrix, columns["|"]) for key, matrix in matrices}
        np.savez(folder / "pieces.npz", **pieces)


if __name__ == "__main__":
    main()
