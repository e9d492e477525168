#!/usr/bin/env bash
# Adapts Vosk's small Korean model to the text of some talks, and scores it on others.
# DATA has other-talks.txt, and SET/text beside a folder of clips for each talk in SET/.
set -euo pipefail

if [ $# -ne 4 ]; then
  echo "Usage: $0 VOSK_DIR DATA SET WORK_DIR" >&2
  exit 1
fi
model=$1
data=$2
talks=$data/$3
work=$4
mkdir -p "$work"

adapt=(kaldi-lmadapt adapt --method=best "--text=$data/other-talks.txt")
"${adapt[@]}" "$model" "$work/cut"
# The control takes the text's words as they are, and passes over those that the model lacks.
"${adapt[@]}" --normalize-text=false --new-words=false "$model" "$work/uncut"

decode=(python3 "$(dirname "$0")/decode.py")
"${decode[@]}" "$model" "$talks" > "$work/unadapted.txt"
kaldi-lmadapt score --cer "$talks/text" "$work/unadapted.txt"
for system in cut uncut; do
  "${decode[@]}" "$work/$system" "$talks" > "$work/$system.txt"
  echo "$system:"
  kaldi-lmadapt score --cer --compare="$work/unadapted.txt" "$talks/text" "$work/$system.txt"
done
