# shellcheck shell=bash
# shellcheck disable=SC2034,SC2154
# What the rescoring stages share.

old_scores=auto
utt2group=

rescoring_help="  --old-scores <auto|cheapest|exact>
                             the old model's scores are a graph's, or those of a rescoring
                             (default: as <in-decode-dir> records)
  --neural-lm <name|folder>, --class-lm <model>, --cache <kind>, --topics <list>
                             add these models; all --neural-*, --class-*, --cache-* and --topic-*
                             options of kaldi-lmadapt rescore-lattice are passed on
  --utt2group <file>         what a cache, topics and a neural model read together (default: speakers)"

# Reads the options and arguments of a rescoring stage.
start_rescoring() {
  local stage_opts=()
  final_opts=() final_inputs=()
  while [[ $# -gt 1 && $1 == --* && $1 != *=* && $1 != --help ]]; do
    if is_final_option "$1"; then add_final_option "$1" "$2"; else stage_opts+=("$1" "$2"); fi
    shift 2
  done
  start_stage "${stage_opts[@]}" "$@"
  [ ${#arguments[@]} -eq 5 ] || die "$help_message"
  old_lang=${arguments[0]}
  new_lang=${arguments[1]}
  data=${arguments[2]}
  in_dir=${arguments[3]}
  out_dir=${arguments[4]}
  work=$out_dir/work
}

# Each job has one archive, so a group must not lie in two. Kaldi's splits keep speakers whole.
require_whole_groups() {
  local job
  require_files "$utt2group"
  for job in $(seq "$nj"); do
    lattice-best-path "ark:gunzip -c $in_dir/lat.$job.gz |" ark,t:- 2>/dev/null | sed "s/ .*/ $job/"
  done | awk 'FILENAME != "-" { sub(/\r$/, ""); group[$1] = $2; next }
      $1 in group && job[group[$1]] && job[group[$1]] != $2 { cut = 1 } { job[group[$1]] = $2 }
      END { exit cut }' "$utt2group" - ||
    warn "some groups of $utt2group lie in several archives, and each part is read by itself"
}

# prepare_rescoring <new-model> sets nj, and `rescoring` to the jobs' options. They write to
# $work/out. The new model becomes one binary store, which the jobs on a host share.
prepare_rescoring() {
  local new_lm=$1 words=$new_lang/words.txt
  require_files "$old_lang/words.txt" "$words" "$new_lm"
  require_same_ids "$old_lang/words.txt" "$words"
  require_own_words "$old_lang"
  require_own_words "$new_lang"
  adopt_decode_directory "$out_dir"
  require_inputs_outside "$out_dir" "$in_dir" "$old_lang" "$new_lang" "$data" "$utt2group" \
    "${final_inputs[@]}"
  nj=$(count_archives "$in_dir")
  find_old_lm "$old_lang" "$in_dir" "$old_scores"
  if ${subtract_exactly:-false}; then old_scores=exact; fi
  require_words_of "$in_dir" "$words"

  rescoring=("${final_opts[@]}")
  new_scores=exact
  [ ${#final_opts[@]} -eq 0 ] || new_scores=mixed
  if [[ " ${final_opts[*]}" =~ \ --(neural-lm|cache|topics)= ]]; then
    [ -z "$utt2group" ] || require_whole_groups
    rescoring+=(--utt2group="${utt2group:-$data/utt2spk}")
  elif [ -n "$utt2group" ]; then
    die "--utt2group has no effect without --cache, --topics or --neural-lm"
  fi

  fresh_scratch "$work"
  trap 'rm -rf "$work"' EXIT
  clear_results "$out_dir"
  mkdir -p "$out_dir/log" "$work/out"
  if [[ $old_lm == *.carpa ]]; then
    run_logged "$out_dir/log/convert_old.log" \
      kaldi-lmadapt convert --words="$old_lang/words.txt" "$old_lm" "$work/old_lm.bin"
    old_lm=$work/old_lm.bin
  fi
  run_logged "$out_dir/log/convert_new.log" \
    kaldi-lmadapt convert --words="$words" "$new_lm" "$work/new_lm.bin"
  rescoring+=(--num-threads=1 --words="$words" --old-lm="$old_lm" --old-scores="$old_scores"
    --new-lm="$work/new_lm.bin")
}

# finish_rescoring <new-model> notes what the lattices hold, for a further rescoring.
finish_rescoring() {
  record_lattices "$work/out" "$new_scores" "$new_lang/words.txt" "$(known_scale "$in_dir")" "$1"
  [ "$new_scores" != exact ] || basename "$1" >"$work/out/exact_scores"
  publish "$work/out" "$out_dir"
  echo "$nj" >"$out_dir/num_jobs"
}

# rescore_lattices <new-model> <acoustic scale, or "" for that of the decode>
rescore_lattices() {
  local scale=$2
  [ -n "$scale" ] || scale=$(known_scale "$in_dir")
  prepare_rescoring "$1"
  run_logged JOB=1:"$nj" "$out_dir/log/rescorelm.JOB.log" \
    kaldi-lmadapt rescore-lattice "${rescoring[@]}" --acoustic-scale="${scale:-0.1}" \
    "ark:$in_dir/lat.JOB.gz" "ark:$work/out/lat.JOB.gz"
  finish_rescoring "$1"
}
