#!/usr/bin/env bash
# Rescores a decode directory with the G.carpa of another lang directory, as
# steps/lmrescore_const_arpa.sh does.

here=$(dirname "$(readlink -f "$0")")
. "$here/internal/common.sh"
. "$here/internal/rescoring.sh"

cmd=run.pl
stage=1
old_scores=auto
utt2group=
skip_scoring=false
scoring_opts=

help_message="Usage: $0 [options] <old-lang> <new-lang> <data-dir> <in-decode-dir> <out-decode-dir>
e.g.: $0 data/lang_test data/lang_large data/test exp/tri3/decode exp/tri3/decode_large
  --cmd <command>   how to run jobs (default: $cmd)
  --stage <n>       1 rescores, 2 scores
  --skip-scoring <true|false>, --scoring-opts <options of local/score.sh>
$rescoring_help"

start_stage "${rescoring_usage[@]}" "$@"
if [ "$stage" -le 1 ]; then
  prepare_rescoring "$new_lang/G.carpa"
  rescore_lattices
fi
[ "$stage" -gt 2 ] || score "$data" "$new_lang" "$out_dir"
