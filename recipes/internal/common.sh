# shellcheck shell=bash
# shellcheck disable=SC2206
# Functions that the stages share. Their logic is in kaldi_lmadapt/stages/.

internal=$(dirname "$(readlink -f "${BASH_SOURCE[0]}")")
lexicon_help="  --pronunciations <file>   \`word phone...\` lines for new words, which win over guesses
  --g2p <auto|none|command> guess the rest with Phonetisaurus (default), not at all, or with a
                            command that turns lines of words into \`word phone...\` lines
  --g2p-model <file>        the Phonetisaurus model; trained if missing (default: in ~/.cache)
  --lexiconp <file>         the old lexicon, if the lang directory has no phones/align_lexicon.txt"

die() {
  echo "$0: $*" >&2
  exit 1
}

require_program() {
  command -v "$1" >/dev/null || die "$1 is not on the PATH; add it in path.sh"
}

# start_stage <names of the arguments> <pattern> "$@" reads path.sh and the command line. The
# variables above help_message are the stage's options. Others that match the pattern are passed on.
start_stage() {
  local names=$1 pattern=$2 options own=() name
  shift 2
  echo "$0 $*"
  [ -f utils/parse_options.sh ] || die "no utils/parse_options.sh here; run this from a Kaldi recipe"
  options=$(sed -n '/^help_message=/q; s/^\(\w*\)=.*/\1/p' "$0")
  state='{}' unsent=("script=$0")
  while [[ $# -gt 1 && $1 == --* && $1 != *=* && $1 != --help ]]; do
    if [[ ${1//_/-} =~ $pattern ]] && ! grep -qxF -- "${1:2}" <<<"$options"$'\n'"${options//_/-}"; then
      unsent+=("${1//_/-}=$2")
    else
      own+=("$1" "$2")
    fi
    shift 2
  done
  set -- "${own[@]}" "$@"
  # Kaldi's files use unset variables and failing tests, so strict mode starts after them.
  { [ ! -f ./path.sh ] || . ./path.sh; . utils/parse_options.sh || exit 1; }
  set -euo pipefail
  trap 'echo "$0: stopped at line $LINENO of ${BASH_SOURCE[0]}" >&2' ERR
  [ $# -eq "$(wc -w <<<"$names")" ] || die "$help_message"
  require_program kaldi-lmadapt
  require_program "${cmd%% *}"
  ${skip_scoring:-true} || [ -x local/score.sh ] ||
    die "local/score.sh is missing or not executable; pass --skip-scoring true"
  [[ ${stage:-0} =~ ^-?[0-9]+$ ]] || die "--stage is $stage; give a number"
  for name in $names; do printf -v "$name" %s "$1" && shift; done
  unsent+=($options $names)
}

# step <module.function> [variable[=value]]... runs a function of kaldi_lmadapt/stages/, and takes over
# the variables that it sets. It sees the options, the arguments and the variables named here or before.
step() {
  local name given=() assignments
  for name in "${unsent[@]}" "${@:2}"; do
    if [[ $name == *=* ]]; then given+=("$name"); else given+=("$name=${!name}"); fi
  done
  { assignments=$(kaldi-lmadapt stage "$1" /dev/stdin "${given[@]}" <<<"$state" 3>&1 >&4); } 4>&1 || exit 1
  unsent=()
  eval "$assignments"
}

# run_logged [JOB=1:N] <log> <command>... runs through $cmd, and shows our warnings or errors.
# The stages see to the pronunciations of added words, so that warning is left out.
# shellcheck disable=SC2086
run_logged() {
  local log=$1 level=WARNING
  [[ $1 != JOB=* ]] || log=${2//JOB/*}
  $cmd "$@" || level=ERROR
  { grep -ahs "^$level (kaldi-lmadapt" $log || true; } |
    awk '!/added .* need pronunciations/ && !seen[$0]++ && ++count <= 10' >&2
  [ $level = WARNING ] || exit 1
}

# run_jobs <count> <log name> <step> runs a step as jobs, with the variables that steps have set.
run_jobs() {
  echo "$state" >"$work/state"
  run_logged JOB=1:"$1" "$logs/$2.JOB.log" kaldi-lmadapt stage "$3" "$work/state" job=JOB
}

# Makes $work/lang from $lang, if any of the words in $work/wanted_words gets a pronunciation.
extend_lexicon() {
  [[ -s $work/wanted_words && $pronunciations$g2p != none ]] || return 0
  run_jobs 1 extend_lang lexicon.extend
  grep '^added ' "$logs/extend_lang.1.log" || true
}

compile_grammars() {
  local name
  for name in "${grammars[@]}"; do
    $cmd "$logs/compile_$name.log" \
      kaldi-lmadapt compile --words="$work/lang/words.txt" --write-missing="$work/$name.missing" \
      "$work/$name.bin" "$work/$name"
  done
  awk '!seen[$1]++' "$work"/*.missing | sort -s -k2,2gr >"$work/wanted_words"
}

# Makes $new_lang from $work/lang, a copy of $lang, and a model $work/NAME.bin for each of $grammars.
# The models' new words enter the lexicon.
finish_lang() {
  local name
  compile_grammars
  extend_lexicon
  cmp -s {"$lang","$work/lang"}/words.txt || compile_grammars
  mv "$work/wanted_words" "$work/lang/missing_words.txt"
  for name in "${grammars[@]}" log; do mv "$work/$name" "$work/lang"; done
  step adapt_lang.publish
  [ ! -s "$new_lang/missing_words.txt" ] || echo "$0: $(wc -l <"$new_lang/missing_words.txt") words have no" \
    "pronunciation and were left out; see $new_lang/missing_words.txt and --pronunciations"
  echo "$0: made $new_lang"
}

# link_entries <from> <to> [find-test]...
link_entries() {
  mkdir -p "$2"
  find "$(readlink -f "$1")" -mindepth 1 -maxdepth 1 "${@:3}" -exec ln -s -t "$2" {} +
}

# score <data-dir> <lang-or-graph-dir> <decode-dir>, with the stage's options.
# shellcheck disable=SC2086
score() {
  $skip_scoring || local/score.sh $scoring_opts --cmd "$cmd" "$@"
}
