#!/usr/bin/env bash
# Prints the tables of RESULTS from the directories that run.sh left.
set -euo pipefail

echo "Word error rate, and the CPU seconds of the steps that led to it"
for best in exp/tri2/decode_eval*/scoring_kaldi/best_wer; do
  dir=${best%/scoring_kaldi/*}
  printf '%-48s %-24s %5.0f s\n' "$dir" "$(sed 's/,.*/ ]/' "$best")" \
    "$(awk '{ total += $1 + $2 } END { print total }' "exp/cpu/${dir//\//_}")"
done

printf '\nThe summaries of two-pass, which leave <unk> out of transcripts\n'
for report in exp/tri2/decode_eval*/log/report.log; do
  printf '%-48s %s\n' "${report%/log/*}" "$(awk '/^%WER/ { printf "%s %s  ", $NF == "pass" ? "first" : $NF, $2 }
    /^relative gain/ { printf "(p = %s", $NF }' "$report")"
done

printf '\nKeywords\n'
for dir in exp/tri2/decode_eval exp/tri2/decode_eval_boost*; do
  printf '%-48s %s\n' "$dir" "$(local/count_keywords.sh data/local/eval/keywords data/eval/text \
    "$dir/scoring_kaldi/penalty_0.0/12.txt")"
done

printf '\nRescoring against Kaldi'"'"'s own scripts\n'
for name in fst carpa; do
  printf '%-8s %s\n' $name "$(local/compare_lattices.sh exp/tri2/decode_eval_"$name"{,_kaldi})"
done
