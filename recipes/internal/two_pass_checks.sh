# shellcheck shell=bash
# shellcheck disable=SC2034,SC2154
# Part of decode_two_pass.sh: checks its options and inputs, and fills in the defaults.

[[ $mode =~ ^(rescore|reweight|lookahead|rebuild)$ ]] ||
  die "--mode is $mode; give rescore, reweight, lookahead or rebuild"
[[ $group_by =~ ^(set|speaker|recording)$ ]] ||
  die "--group-by is $group_by; give set, speaker or recording"
[[ $prune_lattices =~ ^(true|false)?$ ]] || die "--prune-lattices is $prune_lattices; give true or false"
[[ $nj =~ ^[1-9][0-9]*$ ]] || die "--nj is $nj; give a number of jobs"
[[ $stage =~ ^-?[0-9]+$ ]] || die "--stage is $stage; give 0 to 3"

adds_words=false
if [[ $mode == lookahead || $mode == rebuild ]]; then
  adds_words=true
  # mkgraph.sh takes the last of a repeated option, so the user's wins.
  if [ -f "$model_dir/frame_subsampling_factor" ]; then mkgraph_opts="--self-loop-scale 1.0 $mkgraph_opts"; fi
else
  [[ -z $pronunciations$g2p_model$lexiconp && $g2p == auto && $sil_prob == 0.5 ]] ||
    die "--mode $mode adds no words, so options of the lexicon have no effect; use lookahead or rebuild"
  [ -z "$mkgraph_opts" ] || warn "--mode $mode builds no graph, so --mkgraph-opts has no effect"
  [ -z "$text" ] || echo "$0: --mode $mode adds no words of the text; lookahead and rebuild do"
fi
if [ "$mode" = rescore ]; then
  [ -z "$search_control" ] || die "--mode rescore does not search again, so --search-control has no effect"
elif [ -z "$search_control" ]; then
  if [ -f "$data/text" ]; then search_control=true; else search_control=false; fi
fi

# The collection is indexed ahead of two-pass, and is read as two-pass would read it.
index_opts=()
reading='language|normalize[-_]text'
[ -n "$text" ] || reading+='|text[-_](format|field|encoding)'
if [ -n "$collection" ]; then
  mapfile -t index_opts < <(grep -oE -- "--($reading)((=| +)[^- ][^ ]*)?" <<<"$two_pass_opts" | sed -E 's/ +/=/')
fi

lookahead_graph=false permuted=false
if [[ -f $graph/HCLr.fst && ! -f $graph/HCLG.fst ]]; then
  [ "$mode" != reweight ] || die "$graph is a lookahead graph, which has no HCLG.fst to reweight; use --mode lookahead"
  lookahead_graph=true
  find_fst_types
fi
if [ "$mode" = lookahead ]; then
  is_nnet3 "$model_dir" || [ "$lookahead_script" != steps/nnet3/decode_lookahead.sh ] ||
    die "Kaldi has a lookahead decoder only for nnet3 models, and $model_dir/final.mdl is not one; use --mode rebuild"
  require_files "$lookahead_script" utils/mkgraph_lookahead.sh "$model_dir/tree"
  find_fst_types
fi

# static_script decodes with an HCLG.fst, and decode_script with <graph-dir>.
static_script=steps/decode.sh
if is_nnet3 "$model_dir"; then static_script=steps/nnet3/decode.sh; fi
if [ -z "$decode_script" ]; then
  decode_script=$static_script
  if $lookahead_graph; then decode_script=$lookahead_script; fi
  if [[ -f $model_dir/frame_subsampling_factor && -z $first_pass_dir && -z $(given_option acwt) ]]; then
    default_option "$decode_script" post_decode_acwt 10.0
    if script_takes "$decode_script" post_decode_acwt; then decode_opts+=(--acwt 1.0); fi
  fi
elif ! $lookahead_graph; then
  static_script=$decode_script
fi
second_script=$static_script
if [ "$mode" = lookahead ]; then second_script=$lookahead_script; fi

require_files "$decode_script" "$data/utt2spk" {"$lang","$graph"}/words.txt ${lm:+"$lm"} \
  ${utt2group:+"$utt2group"} ${pronunciations:+"$pronunciations"} ${lexiconp:+"$lexiconp"}
if [[ -z $first_pass_dir && -f $model_dir/online_cmvn && $decode_script == "$lookahead_script" ]]; then
  grep -q online_cmvn "$decode_script" ||
    die "$decode_script ignores the online CMVN of $model_dir; make the first pass with an HCLG.fst"
fi
for input in "$text" "$collection"; do
  [[ -z $input || -e $input ]] || die "no such file $input"
done
require_own_words "$lang"
if ! same_ids "$graph/words.txt" "$lang/words.txt"; then
  if [ -f "$graph/HCLr.fst" ] && [ "$mode" != reweight ] &&
    same_ids <(awk '{ print $1, 0 }' "$graph/words.txt") <(awk '{ print $1, 0 }' "$lang/words.txt"); then
    permuted=true
  else
    require_same_ids "$graph/words.txt" "$lang/words.txt"
  fi
fi
[ "$mode" = rescore ] || (fit_options_to "$second_script")

adopt_decode_directory "$dir"
# shellcheck disable=SC2086
require_inputs_outside "$dir" "$first" "$lang" "$graph" "$data" "$lm" "$text" "$collection" \
  "$utt2group" "$pronunciations" "$lexiconp" "${final_inputs[@]}" ${two_pass_opts//=/ }
require_ours "$dir" < <(printf '%s\n' text {control,first_pass}.txt summary.json report.html)
if [[ $stage -le 0 && -z $first_pass_dir && ! -f $first/$made_list && ! -f $dir/summary.json ]] &&
  has_entries "$first"; then
  die "$first was not made by this script; give it as --first-pass-dir, or move it"
fi

# Sets the scale and the model of the first pass's lattices, and the options of a second search.
read_first_pass() {
  local acwt stored i graph_lm=$lang/G.fst
  if [ -f "$graph/Gr.fst" ] && { $permuted || [ ! -f "$graph_lm" ]; }; then graph_lm=$graph/Gr.fst; fi
  require_words_of "$first" "$(if $permuted; then echo "$graph"; else echo "$lang"; fi)/words.txt"
  find_old_lm "$(dirname "$graph_lm")" "$first" "$old_scores"
  [[ $mode == rescore || $old_scores == cheapest ]] ||
    die "$first is rescored, and --mode $mode needs lattices of $graph; give the larger model with --lm"

  acwt=$(given_option acwt) stored=$(given_option post_decode_acwt)
  if [ -z "$first_pass_dir" ]; then
    acwt=$(script_option "$decode_script" acwt "") stored=$(script_option "$decode_script" post_decode_acwt "")
    # The log has the last word on a script that passes its options on.
    if [ -n "$(search_of "$first" acoustic-scale)" ]; then acwt="" stored=""; fi
  fi
  if [[ $two_pass_opts =~ --acoustic[-_]scale[=\ ]([^ ]+) ]]; then
    scale=${BASH_REMATCH[1]}
  else
    find_scale "$first" "$acwt" "$stored"
  fi

  if [ "$mode" != rescore ]; then
    search_as_in "$first" "$second_script"
    fit_options_to "$second_script"
  elif [ -n "$first_pass_dir" ]; then
    for ((i = 0; i < ${#decode_opts[@]}; i += 2)); do
      [[ ${decode_opts[i]} =~ ^--(config|acwt|post-decode-acwt)$ ]] ||
        warn "nothing is decoded, so ${decode_opts[i]} has no effect"
    done
  fi
}

# Prints a digest of what stage 1 depends on, which a resumed run must share.
preparation() {
  {
    echo "$mode $group_by $mkgraph_opts $g2p $sil_prob" "${index_opts[@]}"
    for input in "$first"/lat.[0-9]*.gz "$lang/words.txt" "$old_lm" "$lm" "$collection" \
      "$utt2group" "$pronunciations" "$lexiconp" "$($adds_words && echo "$text")"; do
      [ -z "$input" ] || find -L "$input" -type f -printf '%s %T@\n'
    done
  } | checksum
}
