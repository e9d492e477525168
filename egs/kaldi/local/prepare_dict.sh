#!/usr/bin/env bash
# Makes a dictionary directory from CMUdict, for the words of the given texts.
# pronunciations.txt keeps all of CMUdict, for words that adaptation brings later.
set -euo pipefail

if [ $# -lt 3 ]; then
  echo "Usage: $0 <cmudict.dict> <dict-dir> <text>..." >&2
  exit 1
fi
cmudict=$1
dict=$2
shift 2

mkdir -p "$dict"
sed -E 's/ *#.*//; s/\([0-9]+\)//' "$cmudict" | tr '[:lower:]' '[:upper:]' | grep -E "^[A-Z']+ " |
  tr -d '0-9' | sort -u >"$dict/pronunciations.txt"
{
  echo "<unk> SPN"
  awk -v known="$dict/pronunciations.txt" '
    { for (i = 1; i <= NF; i++) seen[$i] }
    END { while ((getline < known) > 0) if ($1 in seen) print }' "$@"
} >"$dict/lexicon.txt"
printf 'SIL\nSPN\n' >"$dict/silence_phones.txt"
echo SIL >"$dict/optional_silence.txt"
cut -d' ' -f2- "$dict/pronunciations.txt" | tr ' ' '\n' | sort -u >"$dict/nonsilence_phones.txt"
echo "SIL SPN" >"$dict/extra_questions.txt"
