#!/usr/bin/env bash
# Decodes, adapts the language model to each group's hypotheses, and rescores or decodes again.
# The result is an ordinary decode directory, with summary.json and report.html besides.

here=$(dirname "$(readlink -f "$0")")
. "$here/internal/common.sh"

cmd=run.pl
nj=4
stage=0
mode=rescore
text=
hotwords=
collection=
lm=
group_by=speaker
utt2group=
first_pass_dir=
old_scores=auto
decode_script=
lookahead_script=steps/nnet3/decode_lookahead.sh
search_control=
keep_models=true
prune_lattices=
ctm=false
write_lang=
pronunciations=
g2p=auto
g2p_model=
lexiconp=
sil_prob=0.5 # accepted and not needed, since L.fst has it
two_pass_opts=
mkgraph_opts=
skip_scoring=false
scoring_opts=

help_message="Usage: $0 [options] <lang-dir> <graph-dir> <data-dir> <decode-dir>
e.g.: $0 --mode lookahead --text in_domain.txt \\
        data/lang_test exp/chain/graph data/test_hires exp/chain/decode_test_adapted
<lang-dir> is the one that <graph-dir> was made from. <decode-dir> lies beside final.mdl.
  --cmd <command>, --nj <n> how to run jobs, and how many (default: $cmd, $nj)
  --stage <n>               0 first pass, 1 prepare, 2 adapt (resumes), 3 score
  --mode <rescore|reweight|lookahead|rebuild>
                            the second pass (default: $mode); the last two can add words
  --text <text>             in-domain text
  --hotwords <file>         names and phrases to expect, in any list that kaldi-lmadapt boost takes
  --collection <text>       general text, or its index, to retrieve passages from
  --lm <model>              ARPA, store, G.fst or G.carpa (default: that of <lang-dir>)
  --neural-lm <name|folder> rescore last with this model; all --neural-*, --class*, --cache* and
                            --topic* options of kaldi-lmadapt two-pass are passed on
  --group-by <set|speaker|recording>
                            what is adapted together (default: $group_by)
  --utt2group <file>        or \`utterance group\` lines
  --first-pass-dir <dir>    use this finished decode as the first pass
  --old-scores <auto|cheapest|exact>
                            its model's scores are a graph's, or those of a rescoring
  --decode-script <script>  default: steps/decode.sh, or that of steps/nnet3 for an nnet3 model
  --lookahead-script <script>
                            for lookahead graphs (default: $lookahead_script)
  --search-control <true|false>
                            decode the control again too (default: if <data-dir> has text)
  --keep-models <true|false>
                            keep each group's model in models/ (default: $keep_models)
  --prune-lattices <true|false>
                            drop unlikely paths after rescoring (default: unless --neural-lm)
  --ctm <true|false>        align the words, and write their times to ctm (default: $ctm)
  --write-lang <dir>        write a lang directory from all that the run learnt, with its new words
$lexicon_help
  --two-pass-opts <options> options of kaldi-lmadapt two-pass
  --mkgraph-opts <options>  options of utils/mkgraph.sh or utils/mkgraph_lookahead.sh
  --skip-scoring <true|false>, --scoring-opts <options of local/score.sh>
Any other option goes to the decode script."

start_stage "lang graph data dir" . "$@"
dir=${dir%/}
model_dir=$(dirname "$dir") first=${first_pass_dir:-$dir.first_pass} work=$dir/work logs=$dir/log
[[ $mode =~ ^(rescore|reweight|lookahead|rebuild)$ ]] || die "--mode is $mode; give rescore, reweight, lookahead or rebuild"
[[ $group_by =~ ^(set|speaker|recording)$ ]] || die "--group-by is $group_by; give set, speaker or recording"
[[ $nj =~ ^[1-9][0-9]*$ ]] || die "--nj is $nj; give a number of jobs"
[[ $mode != rescore || -z $search_control ]] || die "--mode rescore does not search again, so --search-control has no effect"
[[ $mode == rescore || $old_scores != exact ]] || die "--mode $mode needs a graph's lattices, so leave --old-scores out"
adds_words=false
if [[ $mode == lookahead || $mode == rebuild ]]; then
  adds_words=true
  # mkgraph.sh takes the last of a repeated option, so the user's wins.
  if [ -f "$model_dir/frame_subsampling_factor" ]; then mkgraph_opts="--self-loop-scale 1.0 $mkgraph_opts"; fi
else
  [[ -n $write_lang || (-z $pronunciations$g2p_model$lexiconp && $g2p == auto && $sil_prob == 0.5) ]] ||
    die "--mode $mode adds no words, so options of the lexicon have no effect; use lookahead or rebuild"
  [ -z "$mkgraph_opts" ] || echo "$0: WARNING: --mode $mode builds no graph, so --mkgraph-opts has no effect" >&2
  [ -z "$text$hotwords" ] || echo "$0: --mode $mode adds no words of the ${text:+text}${text:+${hotwords:+ or the }}${hotwords:+hotwords}; lookahead and rebuild do"
fi
if [[ $stage -le 0 && -z $first_pass_dir ]]; then decodes_first=true; else decodes_first=false; fi
step two_pass.check model_dir first work adds_words decodes_first

local_cmd=run.pl
if $needs_fst_types; then
  require_program fstconvert
  cmd="$internal/with_fst_types.sh $cmd" local_cmd="$internal/with_fst_types.sh run.pl"
fi

# Plans the batches, and makes the model a store and the collection an index, which jobs can share.
prepare() {
  step two_pass.prepare
  # A store or an index is used as it is.
  if cmp -s -n 8 "$lm" <(printf '\x89LMADAPT'); then ln -sr "$lm" "$work/lm.bin"; fi
  if cmp -s -n 8 "$collection" <(printf '\x89LMINDEX'); then ln -sr "$collection" "$work/index"; fi
  # Only a G.fst can be subtracted as it is.
  if [[ $old_lm != *G.fst ]]; then
    run_logged "$logs/convert_old.log" \
      kaldi-lmadapt convert --words="$(dirname "$old_lm")/words.txt" "$old_lm" "$work/old_lm.bin"
    [ -n "$lm" ] || ln -s old_lm.bin "$work/lm.bin"
  fi
  [ -f "$work/lm.bin" ] || run_logged "$logs/convert.log" \
    kaldi-lmadapt convert --words="$lang/words.txt" "${lm:-$old_lm}" "$work/lm.bin"
  [[ -z $collection || -f $work/index ]] || run_logged "$logs/index.log" \
    kaldi-lmadapt index --lm="$work/lm.bin" "${index_args[@]}" "$work/index"
}

# Whatever can fail comes before the first pass, or at least before the old results are removed.
[ "$stage" -gt 1 ] || prepare
if $decodes_first; then
  step two_pass.clear_first_pass
  "$decode_script" --cmd "$cmd" --nj "$nj" --skip-scoring true "${decode_opts[@]}" "$graph" "$data" "$first"
  graph_lm=$old_lm
  step two_pass.read_first_pass
  [ "$old_lm" = "$graph_lm" ] || prepare # the user's script rescored as well
fi

if [ "$stage" -le 1 ]; then
  rm -f "$logs"/{split,new_words,two_pass,repack,align}.[0-9]*.log
  run_jobs "$archives" split batches.split
  if $adds_words && $brings_words; then
    step two_pass.start_finding_words
    run_jobs "$jobs" new_words batches.new_words
    awk '{ weight[$1] += $2 } END { for (word in weight) print word, weight[word] }' \
      "$work"/new_words.* | sort -k2,2gr -k1,1 >"$work/wanted_words"
    extend_lexicon
  fi
fi

if [ -d "$work/lang" ]; then search_lang=$work/lang; else search_lang=$lang; fi
if [ "$stage" -le 1 ] && [ "$mode" = lookahead ]; then
  # HCLr.fst serves every group. The script wants a G.fst, and each group brings its own.
  link_entries "$search_lang" "$work/graph.lang" ! -name 'G.*'
  echo 0 | fstcompile >"$work/graph.lang/G.fst"
  # shellcheck disable=SC2086
  run_logged "$logs/mkgraph.log" \
    utils/mkgraph_lookahead.sh $mkgraph_opts "$work/graph.lang" "$model_dir" "$work/graph"
  rm -rf "$work/graph.lang" "$work"/graph/{Gr.fst,Ha.fst,CL_*.fst,L_disambig_det.fst,ilabels_*}
fi

if [ "$stage" -le 2 ]; then
  step two_pass.start_adapting search_lang decode_group="$internal/decode_group.sh"
  job_cmd=$cmd decode_cmd=$local_cmd decode_nj=1
  if [ "$mode" != rescore ]; then
    echo "$0: the second search is $second_script ${search_opts[*]}"
    job_cmd="$cmd $search_needs"
    # With one job, it is the decode script that spreads the work.
    [ "$jobs" -gt 1 ] || job_cmd=$local_cmd decode_cmd=$cmd decode_nj=$nj
  fi
  declare -p data graph model_dir mode mkgraph_opts search_lang second_script search_opts \
    skips_diagnostics decode_cmd decode_nj >"$work/settings.sh"
  cmd=$job_cmd run_jobs "$jobs" two_pass batches.adapt

  rm -rf "$work/out" && mkdir "$work/out"
  find "$work/batches" -maxdepth 2 -name 'lat.*.gz' -delete
  run_jobs "$archives" repack batches.join
  if $ctm; then run_jobs "$archives" align times.align; fi
  if [ -f "$data/text" ]; then references=(--ref="$data/text"); else references=(); fi
  run_logged "$logs/report.log" kaldi-lmadapt report "${references[@]}" "$work/batches/*/out" "$work/out"
  [ ! -s "$work/wanted_words" ] ||
    utils/filter_scp.pl --exclude "$search_lang/words.txt" "$work/wanted_words" >"$work/out/missing_words.txt"
  if [ -n "$write_lang" ]; then
    (
      step kept_lang.start logs
      run_jobs 1 learn kept_lang.learn
      finish_lang
    )
  fi
  step two_pass.publish
  grep -v '^#' "$logs/report.log" || true
fi

if [ "$stage" -le 3 ] && ! $skip_scoring; then
  if $permuted; then words_dir=$lang; else words_dir=$graph; fi
  if grep -qsx lang/words.txt "$dir"/.{outputs,made_by_stage}; then words_dir=$dir/lang; fi
  [ -n "$first_pass_dir" ] || score "$data" "$graph" "$first"
  score "$data" "$words_dir" "$dir"
  for scored in "$first" "$dir"; do
    { grep -sH WER "$scored"/wer_[0-9]* || true; } | utils/best_wer.sh || true
  done
fi
