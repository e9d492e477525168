#!/usr/bin/env bash
# Rescores the N best paths of each lattice with the model of another lang directory.
# The lists stay in archives.JOB/, and become lattices again, so local/score.sh works as usual.

here=$(dirname "$(readlink -f "$0")")
. "$here/internal/common.sh"
. "$here/internal/rescoring.sh"

cmd=run.pl
stage=1
N=100
inv_acwt=10
new_weight=1.0
old_scores=auto
utt2group=
skip_scoring=false
scoring_opts=

help_message="Usage: $0 [options] <old-lang> <new-lang> <data-dir> <in-decode-dir> <out-decode-dir>
e.g.: $0 data/lang_test data/lang_large data/test exp/tri3/decode exp/tri3/decode_large
  --cmd <command>        how to run jobs (default: $cmd)
  --stage <n>            1 rescores, 2 scores
  --N <n>                length of the lists (default: $N)
  --inv-acwt <weight>    language-model weight for choosing them (default: $inv_acwt)
  --new-weight <share>   share of the new model against the old (default: $new_weight)
  --skip-scoring <true|false>, --scoring-opts <options of local/score.sh>
$rescoring_help"

start_stage "${rescoring_usage[@]}" "$@"
if [ "$stage" -le 1 ]; then
  [[ $N =~ ^[1-9][0-9]*$ ]] || die "--N is $N; give the length of the lists"
  require_program lattice-to-nbest
  acwt=$(awk -v weight="$inv_acwt" 'BEGIN { if (weight + 0 <= 0) exit 1; print 1 / weight }') ||
    die "--inv-acwt is $inv_acwt; give a positive number"
  # A G.fst beside a G.carpa is usually the first-pass model, copied along with the directory.
  for name in Gr.fst G.fst G.carpa; do [ ! -f "$new_lang/$name" ] || new_lm=$new_lang/$name; done
  prepare_rescoring "${new_lm:-$new_lang/G.fst}" acoustic_scale="$acwt"
  lists=$work/out/archives.JOB
  run_logged JOB=1:"$nj" "$out_dir/log/rescorelm.JOB.log" \
    set -e -o pipefail \; mkdir -p "$lists" \; \
    lattice-to-nbest --acoustic-scale="$acwt" --n="$N" "ark:gunzip -c $in_dir/lat.JOB.gz |" ark:- \| \
    nbest-to-linear ark:- "ark,t:$lists/"{ali,words,old_lm_cost,ac_cost} \; \
    kaldi-lmadapt rescore-nbest "${rescoring[@]}" --ac-cost="$lists/ac_cost" --lm-cost="$lists/old_lm_cost" \
    --write-lm-cost="$lists/lm_cost" "$lists/words" "$lists/text" \; \
    linear-to-nbest "ark:$lists/"{ali,words,lm_cost,ac_cost} ark:- \| \
    nbest-to-lattice ark:- ark:- \| gzip -c \>"$work/out/lat.JOB.gz"
  step rescoring.publish
fi
[ "$stage" -gt 2 ] || score "$data" "$new_lang" "$out_dir"
