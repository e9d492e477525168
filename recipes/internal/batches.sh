# shellcheck shell=bash
# shellcheck disable=SC2154
# decode_two_pass.sh works on batches of whole groups, so that its memory and temporary files do not
# grow with the corpus. $work/batches/B has lat.N.gz and keys.N for each archive N that it draws on.

batch_utterances=500

# plan_batches <least> turns `utterance group` lines or segments into `utterance batch group` lines.
plan_batches() {
  awk -v least="$1" -v size=$batch_utterances '
    {
      utterance[NR] = $1
      is_segment = NF > 3 && $3 $4 ~ /^[-+.0-9eE]+$/
      for (i = 2; i <= (is_segment ? 2 : NF); i++) group[NR] = group[NR] " " $i
      members[group[NR]]++
    }
    END {
      wanted = int((NR + size - 1) / size)
      if (wanted < least) wanted = least
      for (i = 1; i <= NR; i++) {
        if (!(group[i] in batch)) {
          if (placed >= count * NR / wanted) count++
          batch[group[i]] = count
          placed += members[group[i]]
        }
        print utterance[i], batch[group[i]] group[i]
      }
    }'
}

# split_archive <N> deals a first-pass archive out to the batches, with the lang directory's ids.
split_archive() {
  : >"$work/keys.$1"
  lattice-copy --ignore-missing "ark:gunzip -c $first/lat.$1.gz |" ark,t:- | (
    cd "$work/batches" || exit
    awk -v archive="$1" '
      function fail(message) { print "ERROR (kaldi-lmadapt) " message >"/dev/stderr"; exit 1 }
      FILENAME == "../plan" { batch[$1] = $2; $2 = ""; entry[$1] = $0; next }
      FILENAME == "../new_ids" { new_id[$1] = $2; permuted = 1; next }
      !inside {
        if (!($1 in batch)) fail("utterance " $1 " has no group; check the data directory and the groups against the first pass")
        if (batch[$1] != current) {
          if (current && (close(lattices) || close(keys))) fail("cannot write " keys "; check the disk")
          current = batch[$1]
          lattices = "gzip -5 >>" current "/lat." archive ".gz"
          keys = current "/keys." archive
        }
        print entry[$1] >>keys
        print $1, current >("../keys." archive)
      }
      permuted && inside && NF > 2 {
        if (!($3 in new_id)) fail("word id " $3 " of the lattices is not in both words.txt; give the lang directory of the graph")
        $3 = new_id[$3]
      }
      { inside = NF > 0; print | lattices }
      END { if (current && close(lattices)) exit 1 }' ../plan ../new_ids -
  )
}

# join_archive <N> gathers the new lattices of a first-pass archive's utterances, in its order.
join_archive() {
  local keys=$work/keys.$1 batch parts=() source
  for batch in $(cut -d' ' -f2 "$keys" | uniq | awk '!seen[$1]++'); do
    parts+=("$work/batches/$batch/out/lat.gz")
  done
  printf '%s\n' "${parts[@]}" >"$work/parts.$1"
  source="ark:xargs cat <$work/parts.$1 | gunzip -c |"
  if [ ! -s "$keys" ]; then
    true # the first pass left this archive empty
  elif [ "$(cut -d' ' -f2 "$keys" | uniq | wc -l)" -eq ${#parts[@]} ]; then
    lattice-copy --include="$keys" "$source" ark:-
  else
    # The batches alternate, so their lattices are read by key.
    lattice-copy --include="$keys" "$source" "ark,scp:$work/joined.$1.ark,$work/joined.$1.scp"
    awk 'NR == FNR { entry[$1] = $0; next } { print entry[$1] }' "$work/joined.$1.scp" "$keys" |
      lattice-copy scp:- ark:-
    rm "$work/joined.$1".{ark,scp}
  fi | gzip -c >"$work/out/lat.$1.gz"
}

# Prints the batches of a job.
batches_of() {
  awk -v job="$1" -v jobs="$jobs" '(NR - 1) % jobs == job - 1' "$work/batch_list"
}

# two_pass_on <batch> <out-dir> <option>...
two_pass_on() {
  local batch=$work/batches/$1
  kaldi-lmadapt two-pass --utt2group="$batch/utt2group" "${@:3}" \
    "ark:printf '%s\n' $batch/lat.*.gz | sort -V | xargs gunzip -c |" "$2"
}

# find_new_words <job> <option>... lists the words that its batches' models have and the graph lacks.
find_new_words() {
  local batch
  for batch in $(batches_of "$1"); do
    two_pass_on "$batch" "$work/batches/$batch/probe" "${@:2}" --only-new-words=true
    cat "$work/batches/$batch/probe/new_words.txt"
    rm -rf "$work/batches/$batch/probe"
  done >"$work/new_words.$1"
}

# adapt_batches <job> <option>... keeps each batch that was finished with the same inputs.
adapt_batches() {
  local job=$1 option stamp batch folder decoder=()
  shift
  stamp=$(
    for option in "$@" "$search"; do
      echo "$option"
      if [ -e "${option#*=}" ]; then find -L "${option#*=}" -type f -printf '%s %T@\n'; fi
    done | checksum
  )
  for batch in $(batches_of "$job"); do
    folder=$work/batches/$batch
    if [[ -f $folder/stamp && $(<"$folder/stamp") == "$stamp" ]]; then continue; fi
    compgen -G "$folder/lat.*.gz" >/dev/null || die "$folder was finished with other options; run with --stage 1"
    rm -rf "$folder"/{stamp,data}
    if [ "$mode" != rescore ]; then
      utils/subset_data_dir.sh --utt-list "$folder/utt2group" "$data" "$folder/data"
      # The search is named in the command, so that groups decoded with another are not kept.
      decoder=(--decoder="bash $internal/job.sh $work decode_group $search $folder")
    fi
    two_pass_on "$batch" "$folder/out" "${decoder[@]}" "$@"
    echo "$stamp" >"$folder/stamp"
    rm -rf "$folder"/{data,out/work,out/words.txt,out/report.html}
  done
}
