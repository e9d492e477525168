#!/usr/bin/env bash
# Decodes, adapts the language model to each group's hypotheses, and rescores or decodes again.
# The result is an ordinary decode directory, with summary.json and report.html besides.

here=$(dirname "$(readlink -f "$0")")
# shellcheck source=recipes/internal/common.sh
. "$here/internal/common.sh"
# shellcheck source=recipes/internal/batches.sh
. "$here/internal/batches.sh"
# shellcheck source=recipes/internal/decoding.sh
. "$here/internal/decoding.sh"
# shellcheck source=recipes/internal/lexicon.sh
. "$here/internal/lexicon.sh"

cmd=run.pl
nj=4
stage=0
mode=rescore
text=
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
pronunciations=
g2p=auto
g2p_model=
lexiconp=
sil_prob=0.5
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
$lexicon_help
  --two-pass-opts <options> options of kaldi-lmadapt two-pass
  --mkgraph-opts <options>  options of utils/mkgraph.sh or utils/mkgraph_lookahead.sh
  --skip-scoring <true|false>, --scoring-opts <options of local/score.sh>
Any other option goes to the decode script."

echo "$0 $*"
own_opts=()
final_opts=()
final_inputs=()
decode_opts=()
while [[ $# -gt 1 && $1 == --* && $1 != *=* && $1 != --help ]]; do
  if is_final_option "$1"; then
    add_final_option "$1" "$2"
  elif [[ $help_message == *"${1//_/-} <"* ]]; then
    own_opts+=("$1" "$2")
  else
    decode_opts+=("${1//_/-}" "$2")
  fi
  shift 2
done
start_stage "${own_opts[@]}" "$@"
[ ${#arguments[@]} -eq 4 ] || die "$help_message"
lang=${arguments[0]}
graph=${arguments[1]}
data=${arguments[2]}
dir=${arguments[3]%/}
model_dir=$(dirname "$dir")
first=${first_pass_dir:-$dir.first_pass}
work=$dir/work
job=(bash "$internal/job.sh" "$work")

# shellcheck source=recipes/internal/two_pass_checks.sh
. "$here/internal/two_pass_checks.sh"

print_groups() {
  if [ -n "$utt2group" ]; then
    local encoding=latin1 # which leaves every byte as it is
    if [[ $(od -An -N2 -tx1 "$utt2group") =~ ff\ fe|fe\ ff ]]; then encoding=utf-16; fi
    iconv -f $encoding -t "${encoding/16/8}" "$utt2group" | tr '\r' '\n' | sed $'s/^\xef\xbb\xbf//' | awk 'NF > 1'
  elif [ "$group_by" = speaker ]; then
    cat "$data/utt2spk"
  elif [ "$group_by" = set ]; then
    awk '{ print $1, "all" }' "$data/utt2spk"
  elif [ -f "$data/segments" ]; then
    awk '{ print $1, $2 }' "$data/segments"
  else
    awk '{ print $1, $1 }' "$data/utt2spk"
  fi
}

# Saves what the jobs need to know.
write_settings() {
  declare -p work first data graph model_dir mode mkgraph_opts "$@" >"$work/settings.sh"
}

if [ "$stage" -le 0 ] && [ -z "$first_pass_dir" ]; then
  clear_results "$first"
  mkdir -p "$first"
  touch "$first/$made_list"
  "$decode_script" --cmd "$cmd" --nj "$nj" --skip-scoring true "${decode_opts[@]}" \
    "$graph" "$data" "$first"
fi

if [ "$stage" -le 2 ]; then
  archives=$(count_archives "$first")
  read_first_pass
  options=(--num-threads=1 --mode="$mode" --acoustic-scale="$scale" --old-scores="$old_scores"
    --lm="$work/lm.bin" ${text:+--text="$(as_text "$text")"} ${collection:+--collection="$work/index"})
  # Only a G.fst can be subtracted as it is.
  if [[ $old_lm == */G.fst ]]; then options+=(--old-lm="$old_lm"); else options+=(--old-lm="$work/old_lm.bin"); fi
fi

if [ "$stage" -le 1 ]; then
  fresh_scratch "$work"
  clear_results "$dir"
  mkdir -p "$dir/log"
  rm -f "$dir"/log/{split,new_words,two_pass,repack}.[0-9]*.log "$dir"/trans.[0-9]*

  if [[ $old_lm != */G.fst ]]; then
    run_logged "$dir/log/convert_old.log" \
      kaldi-lmadapt convert --words="$(dirname "$old_lm")/words.txt" "$old_lm" "$work/old_lm.bin"
  fi
  if [[ -z $lm && $old_lm != */G.fst ]]; then
    ln -s old_lm.bin "$work/lm.bin"
  elif [ -n "$lm" ] && cmp -s -n 8 "$lm" <(printf '\x89LMADAPT'); then
    ln -s "$(readlink -f "$lm")" "$work/lm.bin"
  else
    run_logged "$dir/log/convert.log" \
      kaldi-lmadapt convert --words="$lang/words.txt" "${lm:-$old_lm}" "$work/lm.bin"
  fi
  if [ -f "$collection" ] && cmp -s -n 8 "$collection" <(printf '\x89LMINDEX'); then
    ln -s "$(readlink -f "$collection")" "$work/index"
  elif [ -n "$collection" ]; then
    run_logged "$dir/log/index.log" \
      kaldi-lmadapt index --lm="$work/lm.bin" "${index_opts[@]}" "$(as_text "$collection")" "$work/index"
  fi

  print_groups | utils/filter_scp.pl "$data/utt2spk" | sort -k1,1 | plan_batches "$nj" >"$work/plan"
  [ -s "$work/plan" ] || die "no utterance of $data has a group; check ${utt2group:-$data}"
  awk -v folder="$work/batches/" '!seen[$2]++ { print folder $2 }' "$work/plan" | xargs mkdir -p
  # A lookahead graph that was made from an ARPA file has ids of its own.
  if $permuted; then
    awk 'NR == FNR { id[$1] = $2; next } $1 in id { print $2, id[$1] }' {"$lang","$graph"}/words.txt
  fi >"$work/new_ids"
  write_settings
  run_logged JOB=1:"$archives" "$dir/log/split.JOB.log" "${job[@]}" split_archive JOB
  for number in $(seq "$archives"); do cut -d' ' -f2 "$work/keys.$number"; done | sort -nu >"$work/batch_list"
  while read -r batch; do
    cat "$work/batches/$batch"/keys.* >"$work/batches/$batch/utt2group"
  done <"$work/batch_list"
  jobs=$(head -n "$nj" "$work/batch_list" | wc -l)

  if $adds_words && [[ -n $text$collection$lm || $two_pass_opts == *--mix-lm* ]]; then
    write_settings jobs
    # shellcheck disable=SC2086
    run_logged JOB=1:"$jobs" "$dir/log/new_words.JOB.log" \
      "${job[@]}" find_new_words JOB "${options[@]}" --words="$lang/words.txt" $two_pass_opts
    awk '{ weight[$1] += $2 } END { for (word in weight) print word, weight[word] }' \
      "$work"/new_words.* | sort -k2,2gr -k1,1 >"$work/wanted_words"
    extend_lexicon "$lang" "$work/wanted_words" "$work/lang" "$work" "$dir/log"
  fi
fi

search_lang=$lang
if [ -d "$work/lang" ]; then search_lang=$work/lang; fi
if [ "$stage" -le 1 ]; then
  if [ "$mode" = lookahead ]; then
    make_lookahead_graph "$search_lang" "$work/graph" "$dir/log/mkgraph.log"
  fi
  preparation >"$work/prepared"
fi

if [ "$stage" -le 2 ]; then
  [ -f "$work/prepared" ] || die "$work is not prepared; run with --stage 1"
  [ "$(<"$work/prepared")" = "$(preparation)" ] ||
    die "$work was prepared with other inputs or options; run with --stage 1"
  jobs=$(head -n "$nj" "$work/batch_list" | wc -l)
  options+=(--words="$search_lang/words.txt" "${final_opts[@]}")
  $keep_models || options+=(--keep-models=false)
  [ -z "$prune_lattices" ] || options+=(--prune-lattices="$prune_lattices")
  case $mode in
    reweight) options+=(--graph="$graph/HCLG.fst") ;;
    lookahead) options+=(--relabel="$work/graph/relabel") ;;
  esac

  job_cmd=$cmd decode_cmd=run.pl decode_nj=1
  if [ "$mode" != rescore ]; then
    options+=(--search-control="$search_control")
    echo "$0: the second search is $second_script ${decode_opts[*]}"
    if [ "$jobs" -eq 1 ]; then
      # With one job, it is the decode script that spreads the work.
      # shellcheck disable=SC2034
      job_cmd=run.pl decode_cmd=$cmd decode_nj=$nj
    else
      job_cmd+=" --num-threads $(script_option "$second_script" num_threads 1)"
      if [ "$(given_option use_gpu)" = true ]; then job_cmd+=" --gpu 1"; fi
    fi
  fi
  search=$(declare -p data second_script decode_opts mkgraph_opts | checksum)
  write_settings jobs search search_lang second_script decode_opts decode_cmd decode_nj
  # shellcheck disable=SC2086
  cmd=$job_cmd run_logged JOB=1:"$jobs" "$dir/log/two_pass.JOB.log" \
    "${job[@]}" adapt_batches JOB "${options[@]}" $two_pass_opts

  find "$work/batches" -maxdepth 2 -name 'lat.*.gz' -delete
  # Later steps expect archive N to hold the utterances of the data's split N, as the first pass did.
  rm -rf "$work/out"
  mkdir "$work/out"
  run_logged JOB=1:"$archives" "$dir/log/repack.JOB.log" "${job[@]}" join_archive JOB
  references=()
  if [ -f "$data/text" ]; then references=(--ref="$data/text"); fi
  run_logged "$dir/log/report.log" \
    kaldi-lmadapt report "${references[@]}" "$work/batches/*/out" "$work/out"
  if $keep_models; then
    mkdir "$work/out/models"
    find "$work/batches" -mindepth 4 -maxdepth 4 -path '*/out/models/*' -exec cp -Rl -t "$work/out/models" {} +
  fi
  find -H "$first" -maxdepth 1 -name 'trans.[0-9]*' -exec cp {} "$work/out" \;
  if [ -d "$work/lang" ]; then cp -Rl "$work/lang" "$work/out"; fi
  if [ -s "$work/wanted_words" ]; then
    utils/filter_scp.pl --exclude "$search_lang/words.txt" "$work/wanted_words" >"$work/out/missing_words.txt"
  fi
  record_lattices "$work/out" per_group "$search_lang/words.txt" "$scale"
  publish "$work/out" "$dir"
  echo "$archives" >"$dir/num_jobs"
  rm -rf "$work"
  grep -v '^#' "$dir/log/report.log" || true
fi

if [ "$stage" -le 3 ] && ! $skip_scoring; then
  words_dir=$graph
  if $permuted; then words_dir=$lang; fi
  if made_in "$dir" | grep -x lang/words.txt >/dev/null; then words_dir=$dir/lang; fi
  [ -n "$first_pass_dir" ] || score "$data" "$graph" "$first"
  score "$data" "$words_dir" "$dir"
  for scored in "$first" "$dir"; do
    { grep -sH WER "$scored"/wer_[0-9]* || true; } | utils/best_wer.sh || true
  done
fi
