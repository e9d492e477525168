#!/usr/bin/env bash
# Rescores a decode directory with the G.carpa of another lang directory, as
# steps/lmrescore_const_arpa.sh does.

here=$(dirname "$(readlink -f "$0")")
# shellcheck source=recipes/internal/common.sh
. "$here/internal/common.sh"
# shellcheck source=recipes/internal/rescoring.sh
. "$here/internal/rescoring.sh"

cmd=run.pl
stage=1
skip_scoring=false
scoring_opts=

help_message="Usage: $0 [options] <old-lang> <new-lang> <data-dir> <in-decode-dir> <out-decode-dir>
e.g.: $0 data/lang_test data/lang_large data/test exp/tri3/decode exp/tri3/decode_large
  --cmd <command>   how to run jobs (default: $cmd)
  --stage <n>       1 rescores, 2 scores
  --skip-scoring <true|false>, --scoring-opts <options of local/score.sh>
$rescoring_help"

echo "$0 $*"
start_rescoring "$@"

if [ "$stage" -le 1 ]; then
  rescore_lattices "$new_lang/G.carpa" ""
fi

if [ "$stage" -le 2 ]; then
  score "$data" "$new_lang" "$out_dir"
fi
