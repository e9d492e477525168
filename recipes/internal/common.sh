# shellcheck shell=bash
# Functions that the stages share.

internal=$(dirname "$(readlink -f "${BASH_SOURCE[0]}")")
# shellcheck source=recipes/internal/outputs.sh
. "$internal/outputs.sh"
# shellcheck source=recipes/internal/lattices.sh
. "$internal/lattices.sh"

die() {
  echo "$0: $*" >&2
  exit 1
}

warn() {
  echo "$0: WARNING: $*" >&2
}

require_files() {
  local file
  for file; do
    [ -f "$file" ] || die "no such file $file"
  done
}

# Reads the recipe's path.sh and the options that lead "$@", and leaves the rest in `arguments`.
# Kaldi's files use unset variables and failing tests, so strict mode starts after them.
start_stage() {
  [ -f utils/parse_options.sh ] || die "no utils/parse_options.sh here; run this from a Kaldi recipe"
  # shellcheck disable=SC1091
  [ -f ./path.sh ] && . ./path.sh
  # shellcheck disable=SC1091
  . utils/parse_options.sh || exit 1
  # shellcheck disable=SC2034
  arguments=("$@")
  set -euo pipefail
  trap 'echo "$0: stopped at line $LINENO of ${BASH_SOURCE[0]}" >&2' ERR
  command -v kaldi-lmadapt >/dev/null || die "kaldi-lmadapt is not on the PATH; add it in path.sh"
}

# OpenFst loads its lookahead and ngram types from a folder that is rarely on the library path.
find_fst_types() {
  local program
  program=$(command -v fstconvert) || die "fstconvert is not on the PATH; add OpenFst in path.sh"
  LD_LIBRARY_PATH=${LD_LIBRARY_PATH:+$LD_LIBRARY_PATH:}$(dirname "$(readlink -f "$program")")/../lib/fst
  export LD_LIBRARY_PATH
}

# Prints the distinct messages of some level, such as ERROR, that our commands left in logs.
# The stages see to the pronunciations of added words, so that warning is left out.
# logged <level> <log>...
logged() {
  { grep -ahs "^$1 (kaldi-lmadapt" "${@:2}" || true; } |
    awk '!/added .* need pronunciations/ && !seen[$0]++ && ++count <= 10' >&2
}

# run_logged [JOB=1:N] <log> <command>... runs through $cmd, and shows our warnings and errors.
# shellcheck disable=SC2154,SC2086
run_logged() {
  local log=$1
  [[ $1 != JOB=* ]] || log=${2//JOB/*}
  if ! $cmd "$@"; then
    logged ERROR $log
    exit 1
  fi
  logged WARNING $log
}

# Prints an argument so that it stays one piece of text in the shell that a scheduler starts.
as_text() {
  if [[ $1 =~ ^[[:alnum:]_./=,:+-]+$ && $1 != *JOB* ]]; then
    printf '%s\n' "$1"
  else
    printf "\$'%s'\n" "$(printf %s "$1" | od -An -v -tx1 | tr -d '\n' | sed 's/ /\\x/g')"
  fi
}

# Whether an option is for the models of the last rescoring, which the stages pass on by name.
is_final_option() {
  [[ ${1//_/-} =~ ^--(neural-|class|cache|topic) ]]
}

# add_final_option <option> <value> adds to `final_opts`, and a file that it names to `final_inputs`.
add_final_option() {
  local option=${1//_/-}
  final_opts+=("$option=$(as_text "$2")")
  if [[ $option =~ ^--(class-lm|class-members|topics|neural-words)$ ]]; then
    [ -e "$2" ] || die "no such file $2"
    final_inputs+=("$2")
  fi
}

# Prints the model of a lang directory.
model_of_lang() {
  local name
  for name in G.fst G.carpa Gr.fst; do
    if [ -f "$1/$name" ]; then
      echo "$1/$name"
      return
    fi
  done
  die "$1 has neither G.fst nor G.carpa; give the lang directory that the graph was made from"
}

# Whether a second symbol table keeps the ids of the first. It may add words.
same_ids() {
  awk 'NR == FNR { id[$1] = $2 + 0; next } NF && (!($1 in id) || id[$1] != $2 + 0) { exit 1 }' "$2" "$1"
}

require_same_ids() {
  same_ids "$1" "$2" || die "$1 and $2 give words different ids; build both from one lang directory"
}

# Refuses a lang directory whose words.txt is not the one that its lexicon was compiled with.
require_own_words() {
  local lexicon=$1/phones/align_lexicon
  require_files "$1/words.txt"
  [[ -f $lexicon.txt && -f $lexicon.int ]] || return 0
  same_ids <(paste -d' ' <(cut -d' ' -f1 "$lexicon.txt") <(cut -d' ' -f1 "$lexicon.int")) "$1/words.txt" ||
    die "$1/words.txt does not belong with the rest of $1; restore the one that prepare_lang.sh made"
}

# score <data-dir> <lang-or-graph-dir> <decode-dir>, with the stage's options.
# shellcheck disable=SC2154,SC2086
score() {
  if $skip_scoring; then return; fi
  [ -x local/score.sh ] || die "local/score.sh is missing or not executable; pass --skip-scoring true"
  local/score.sh $scoring_opts --cmd "$cmd" "$@"
}
