"""Decode the same posteriors in their given utterances and as whole recordings."""

from __future__ import annotations

from sets import decode, parser, read_set

from kaldi_lmadapt.scoring.error_rate import count_errors


def main() -> None:
    args = parser(__doc__).parse_args()
    print("| speech | words | errors in utterances | errors as whole recordings |")
    for name in (f"{each}_{args.half}" for each in ("libri", "prompts")):
        recordings = read_set(args.work, name)
        posteriors = {key: rows for each in recordings for key, rows in each.posteriors.items()}
        groups = {key: each.name for each in recordings for key in each.posteriors}
        given = decode(args.work, f"given/{name}", posteriors, utt2group=groups).text
        joined = {each.name: each.joined for each in recordings}
        whole = decode(args.work, f"whole/{name}", joined, subtitles="srt,vtt").text
        given_errors = whole_errors = 0
        for each in recordings:
            heard = [word for key in each.posteriors for word in given[key]]
            given_errors += count_errors(each.words, heard).errors
            whole_errors += count_errors(each.words, whole[each.name]).errors
        words = sum(len(each.words) for each in recordings)
        print(f"| {name} | {words} | {given_errors} | {whole_errors} |", flush=True)


if __name__ == "__main__":
    main()
