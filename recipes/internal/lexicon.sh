# shellcheck shell=bash
# Adding words to a lang directory, and the options of the stages that do so.

lexicon_help="  --pronunciations <file>   \`word phone...\` lines for new words, which win over guesses
  --g2p <auto|none|command> guess the rest with Phonetisaurus (default), not at all, or with a
                            command that turns lines of words into \`word phone...\` lines
  --g2p-model <file>        the Phonetisaurus model; trained if missing (default: in ~/.cache)
  --lexiconp <file>         the old lexiconp.txt, to keep its pronunciation probabilities
  --sil-prob <probability>  that of the old lang directory (default: 0.5)"

# The lexicon that a lang directory itself records, which has no probabilities.
recorded_lexicon() {
  local suffix='^$'
  [ ! -f "$1/phones/word_boundary.txt" ] || suffix='_[BEIS]$'
  awk -v suffix="$suffix" '$1 != "<eps>" && NF > 2 {
      $2 = "1.0"; for (i = 3; i <= NF; i++) sub(suffix, "", $i); print }' "$1/phones/align_lexicon.txt"
}

# extend_lexicon <old-lang> <words> <new-lang> <scratch-dir> <log-dir> sets `added` to the number
# of words that got a pronunciation. If there are any, <new-lang> gets all but a model.
extend_lexicon() {
  local old=$1 words=$2 new=$3 scratch=$4 logs=$5
  added=0
  if [[ ! -s $words || ( -z $pronunciations && $g2p == none ) ]]; then return; fi
  if [[ ! -f $old/phones/align_lexicon.txt && -z $lexiconp ]]; then
    [ -z "$pronunciations" ] || die "$old has no phones/align_lexicon.txt; give --lexiconp"
    echo "$0: WARNING: $old has no phones/align_lexicon.txt, so it gets no new words; give --lexiconp" >&2
    return
  fi
  if [ -n "$lexiconp" ]; then tr -d '\r' <"$lexiconp" | awk NF; else recorded_lexicon "$old"; fi \
    >"$scratch/lexiconp.txt"
  local known=$old
  [ -f "$old/phones/align_lexicon.txt" ] || known=$scratch/lexiconp.txt
  step stage.g2p_options
  run_logged "$logs/pronounce.log" kaldi-lmadapt pronounce "${g2p_opts[@]}" \
    --write-guessed="$scratch/guessed" "$known" "$words" "$scratch/new_entries"
  [ -s "$scratch/new_entries" ] || return 0

  sed 's/ / 1.0 /' "$scratch/new_entries" >>"$scratch/lexiconp.txt"
  run_logged "$logs/extend_lang.log" \
    utils/lang/extend_lang.sh --sil-prob "$sil_prob" "$old" "$scratch/lexiconp.txt" "$new"
  rm -rf "$new/temp"
  mv "$scratch/guessed" "$new/guessed_lexicon.txt"
  added=$(cut -d' ' -f1 "$scratch/new_entries" | uniq | wc -l)
  echo "$0: added $added words to the lexicon, $(cut -d' ' -f1 "$new/guessed_lexicon.txt" | uniq | wc -l)" \
    "of them with guessed pronunciations, which are in guessed_lexicon.txt"
}
