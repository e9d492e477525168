# shellcheck shell=bash
# What a decode directory's lattices hold. Ours say so in lattice_info; Kaldi's logs tell the rest.

# Prints the number of lattice archives of a decode directory, all of which must be there.
count_archives() {
  local count job
  require_files "$1/num_jobs"
  count=$(<"$1/num_jobs")
  [[ $count =~ ^[1-9][0-9]*$ ]] || die "$1/num_jobs does not hold a number of jobs"
  for job in $(seq "$count"); do
    require_files "$1/lat.$job.gz"
  done
  echo "$count"
}

checksum() {
  cksum | tr ' ' -
}

# Tells a record from one that is left over from lattices that were since replaced.
lattices_checksum() {
  head -c 65536 "$1/lat.1.gz" | checksum
}

# words_checksum <words.txt> <count> covers the first ids, so that added words do not change it.
words_checksum() {
  awk 'NF { print $2 + 0, $1 }' "$1" | sort -n | awk -v count="$2" 'NR <= count' | checksum
}

# record_lattices <decode-dir> <exact|mixed|per_group> <words.txt> <scale or ""> [model]
record_lattices() {
  local count
  count=$(grep -c . "$3")
  {
    echo "version 1"
    echo "scores $2"
    [ -z "${5:-}" ] || printf 'model %s\nmodel_checksum %s\n' "$(basename "$5")" "$(checksum <"$5")"
    [ -z "$4" ] || echo "acoustic_scale $4"
    echo "words $count"
    echo "words_checksum $(words_checksum "$3" "$count")"
    echo "lattices_checksum $(lattices_checksum "$1")"
  } >"$1/lattice_info"
}

# recorded <decode-dir> <key>
recorded() {
  awk -v key="$2" '$1 == key { print $2 }' "$1/lattice_info"
}

has_record() {
  [ -f "$1/lattice_info" ] || return 1
  [ "$(recorded "$1" version)" = 1 ] || die "$1/lattice_info is of another version; update kaldi-lmadapt"
  [ "$(recorded "$1" lattices_checksum)" = "$(lattices_checksum "$1")" ]
}

# Prints the log of the job that last wrote lattices into a decode directory, if there is one.
lattice_log() {
  local log newest=
  for log in "$1"/log/{decode,rescorelm}.1.log; do
    if [[ -f $log && ! $newest -nt $log ]]; then newest=$log; fi
  done
  echo "$newest"
}

# Prints that job's command. Kaldi's schedulers put it in a comment at the top of the log.
lattice_command() {
  local log
  log=$(lattice_log "$1")
  [ -z "$log" ] || head -n 60 "$log" | grep -a -m1 -E '^# .*(latgen|lattice-|-decode-|kaldi-lmadapt)' || true
}

# option_in <command> <program-pattern> <name> prints the value of a program's --name=value.
option_in() {
  sed -n -E "s/.*$2[^|]* --$3=([^ \"']+).*/\\1/p" <<<"$1"
}

# Prints the directory of the decode that some lattices come from, through any rescoring.
decode_behind() {
  local dir=$1 source _
  for _ in 1 2 3 4 5; do
    [[ $(lattice_log "$dir") == *rescorelm* ]] || break
    source=$(lattice_command "$dir" | grep -oE '(gunzip -c |ark:)[^ "|:]+/lat\.1\.gz' |
      sed -E -n '1{s/^(gunzip -c |ark:)//; s|/lat\.1\.gz$||; p}') || true
    [ -d "$source" ] || break
    dir=$source
  done
  echo "$dir"
}

# search_of <decode-dir> <name> prints an option of the search behind some lattices, if it is known.
search_of() {
  option_in "$(lattice_command "$(decode_behind "$1")")" latgen "$2"
}

# Prints the factor that the decode left on the acoustic costs, which chain recipes set to 10.
post_decode_acwt_of() {
  local factor
  factor=$(option_in "$(lattice_command "$(decode_behind "$1")")" lattice-scale acoustic-scale)
  echo "${factor:-1.0}"
}

quotient() {
  awk -v a="$1" -v b="$2" 'BEGIN { if (!(a + 0 > 0 && b + 0 > 0)) exit 1; print a / b }' ||
    die "$1 and $2 must be positive numbers; check the acoustic weights"
}

# Prints the acoustic scale at which some lattices give the decoder's own best paths, if known.
known_scale() {
  local searched
  if has_record "$1"; then
    recorded "$1" acoustic_scale
  else
    searched=$(search_of "$1" acoustic-scale)
    [ -z "$searched" ] || quotient "$searched" "$(post_decode_acwt_of "$1")"
  fi
}

is_nnet3() {
  [ -f "$1/final.mdl" ] && grep -aqF '<Nnet3>' "$1/final.mdl"
}

# find_scale <decode-dir> <acwt or ""> <post-decode-acwt or ""> sets and prints `scale`.
find_scale() {
  local acwt=$2 stored=$3 source="from --acwt" logged_factor
  if [ -n "$(search_of "$1" acoustic-scale)" ]; then
    logged_factor=$(post_decode_acwt_of "$1")
    [[ -z $stored || $(quotient "$stored" "$logged_factor") == 1 ]] ||
      die "--post-decode-acwt is $stored, but $1 was decoded with $logged_factor; leave the option out"
    stored=$logged_factor
  fi
  scale=$(known_scale "$1")
  if [ -n "$acwt" ]; then
    scale=$(quotient "$acwt" "${stored:-1}")
  elif [ -n "$scale" ]; then
    source="as in the decode of $1"
  elif [[ -n $stored || -f $1/../frame_subsampling_factor ]] || is_nnet3 "$1/.."; then
    die "no log in $1 tells its acoustic scale; give the --acwt and --post-decode-acwt of that" \
      "decode, such as --acwt 1.0 --post-decode-acwt 10.0"
  else
    scale=0.1 source="the usual one for a GMM"
    warn "no log in $1 tells its acoustic scale; give --acwt if it was not $scale"
  fi
  echo "$0: the acoustic scale is $scale ($source)"
}

# require_words_of <decode-dir> <words.txt> refuses a table that does not spell the lattices.
require_words_of() {
  if has_record "$1"; then
    [ "$(words_checksum "$2" "$(recorded "$1" words)")" != "$(recorded "$1" words_checksum)" ] || return 0
  else
    local log
    log=$(decode_behind "$1")/log/decode.1.log
    [ -f "$log" ] || return 0
    # The decoder logs each transcript. Few of its words come out under another table's ids.
    { lattice-best-path --acoustic-scale=0.1 "ark:gunzip -c $1/lat.1.gz |" ark,t,f:- | head -n 20 || true; } \
      2>/dev/null | awk '
        FILENAME == ARGV[1] { word[$2 + 0] = $1; next }
        FILENAME == "-" { path[$1] = $0; next }
        $1 in path && NF > 1 {
          for (i = 2; i <= NF; i++) said[$1, $i]
          for (i = split(path[$1], ids, " "); i > 1; i--) { total++; found += ($1, word[ids[i]]) in said }
        }
        END { exit total >= 5 && found < total / 4 }' "$2" - "$log" && return 0
  fi
  die "$2 does not belong with the lattices of $1; give the lang directory of the graph that made them"
}

# find_old_lm <lang-dir> <decode-dir> <auto|cheapest|exact> sets `old_lm`, the model whose scores
# the lattices hold, and `old_scores`. It refuses lattices from which no one model can be taken.
# shellcheck disable=SC2034
find_old_lm() {
  local lang=$1 dir=$2 command name="" used="" kind=cheapest
  [[ $3 =~ ^(auto|cheapest|exact)$ ]] || die "--old-scores is $3; give auto, cheapest or exact"
  command=$(lattice_command "$dir")
  if has_record "$dir"; then
    kind=$(recorded "$dir" scores) name=$(recorded "$dir" model)
  elif [[ -f $dir/summary.json && ! $(lattice_log "$dir") -nt $dir/summary.json ]]; then
    kind=per_group
  elif [[ $command =~ lattice-lmrescore[a-z-]*rnnlm|--new-weight=0 ]]; then
    kind=mixed
  elif [[ -f $dir/exact_scores && ( -z $command || $command == *kaldi-lmadapt* ) ]]; then
    kind=exact name=$(<"$dir/exact_scores")
  elif [[ $command =~ -const-arpa(\ |=true) ]]; then
    kind=exact name=G.carpa
  elif [[ $command =~ --phi-label|lattice-lmrescore-pruned ]]; then
    kind=exact name=G.fst
  elif [[ -z $command && $3 == auto ]]; then
    warn "no log in $dir tells how it was made, so it is taken as a decode with the model of" \
      "$lang; give --old-scores exact if it was rescored with that model"
  fi

  case $kind in
    per_group) die "the lattices of $dir hold an adapted model for each group, which cannot be" \
      "taken out; start from its first pass, and give decode_two_pass.sh a larger model with --lm" ;;
    mixed) die "the lattices of $dir hold mixed scores, which cannot be taken out;" \
      "start from the lattices that they were made from" ;;
  esac
  old_scores=${3/auto/$kind}
  if [[ -z $name && $old_scores == exact && -z $command && -f $lang/G.carpa ]]; then name=G.carpa; fi
  old_lm=${name:+$lang/$name}
  [ -n "$old_lm" ] || old_lm=$(model_of_lang "$lang")

  local remedy="give the lang directory that they were rescored with"
  [ -f "$old_lm" ] || die "the lattices of $dir hold the scores of a $name, and $lang has none; $remedy"
  if has_record "$dir"; then
    [ "$(checksum <"$old_lm")" = "$(recorded "$dir" model_checksum)" ] ||
      die "$old_lm is not the model in the lattices of $dir; $remedy"
  elif [[ $(lattice_log "$dir") == *rescorelm* && $command != *kaldi-lmadapt* ]]; then
    used=$(grep -oE "[^ \"]+/${name:-G.fst}" <<<"$command" | tail -n 1) || true
    [ ! -f "$used" ] || cmp -s "$used" "$old_lm" ||
      die "the lattices of $dir hold the scores of $used, not of $old_lm; $remedy"
  fi
  echo "$0: the lattices of $dir hold the $old_scores scores of $old_lm"
}
