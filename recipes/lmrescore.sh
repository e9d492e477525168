#!/usr/bin/env bash
# Rescores a decode directory with the G.fst of another lang directory, as steps/lmrescore.sh does.

here=$(dirname "$(readlink -f "$0")")
. "$here/internal/common.sh"
. "$here/internal/rescoring.sh"

cmd=run.pl
mode=4
acoustic_scale=
self_loop_scale=0.1 # accepted and not needed, since transition costs stay as they are
old_scores=auto
utt2group=
skip_scoring=false
scoring_opts=

help_message="Usage: $0 [options] <old-lang> <new-lang> <data-dir> <in-decode-dir> <out-decode-dir>
e.g.: $0 data/lang_test data/lang_adapted data/test exp/tri3/decode exp/tri3/decode_adapted
  --cmd <command>            how to run jobs (default: $cmd)
  --mode <1|2|3|4|5>         1 to 4 all act as mode 3 of steps/lmrescore.sh; 5 takes the old
                             model's exact scores out
  --acoustic-scale <scale>   for determinizing raw lattices (default: that of the decode)
  --skip-scoring <true|false>, --scoring-opts <options of local/score.sh>
$rescoring_help"

start_stage "${rescoring_usage[@]}" "$@"
[[ $mode == [1-5] ]] || die "--mode is $mode; give 1 to 5"
if [ "$mode" = 4 ] && [ -f "$old_lang/L_disambig.fst" ] &&
  ! cmp -s "$old_lang/L_disambig.fst" "$new_lang/L_disambig.fst"; then
  echo "$0: WARNING: the lexicons differ, and the old pronunciation costs stay in the lattices" >&2
fi

prepare_rescoring "$new_lang/G.fst"
[ "$mode" != 5 ] || rescoring+=(--old-scores=exact)
rescore_lattices
score "$data" "$new_lang" "$out_dir"
