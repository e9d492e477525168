# shellcheck shell=bash
# What the rescoring stages share.

rescoring_help="  --old-scores <auto|cheapest|exact>
                             the old model's scores are a graph's, or those of a rescoring
                             (default: as <in-decode-dir> records)
  --neural-lm <name|folder>, --class-lm <model>, --cache <kind>, --topics <list>
                             add these models; all --neural-*, --class-*, --cache-* and --topic-*
                             options of kaldi-lmadapt rescore-lattice are passed on
  --utt2group <file>         what a cache, topics and a neural model read together (default: speakers)"
rescoring_usage=("old_lang new_lang data in_dir out_dir" '^--(neural-|class|cache|topic)')

# prepare_rescoring <new-model> [variable]... sets nj, and `rescoring` to the jobs' options. They write
# to $work/out. The new model becomes one binary store, which the jobs on a host share.
prepare_rescoring() {
  new_lm=$1 work=$out_dir/work
  step rescoring.prepare new_lm work "${@:2}"
  trap 'rm -rf "$work"' EXIT
  mkdir "$work/out"
  if [[ $old_lm == *.carpa ]]; then
    run_logged "$out_dir/log/convert_old.log" \
      kaldi-lmadapt convert --words="$old_lang/words.txt" "$old_lm" "$work/old_lm.bin"
    old_lm=$work/old_lm.bin
  fi
  run_logged "$out_dir/log/convert_new.log" \
    kaldi-lmadapt convert --words="$new_lang/words.txt" "$1" "$work/new_lm.bin"
  rescoring+=(--old-lm="$old_lm" --new-lm="$work/new_lm.bin")
  step rescoring.clear
}

rescore_lattices() {
  run_logged JOB=1:"$nj" "$out_dir/log/rescorelm.JOB.log" \
    kaldi-lmadapt rescore-lattice "${rescoring[@]}" "ark:$in_dir/lat.JOB.gz" "ark:$work/out/lat.JOB.gz"
  step rescoring.publish
}
