#!/usr/bin/env bash
# Makes a Kaldi data directory from a corpus laid out as LibriSpeech is. Each chapter is a "speaker".
set -euo pipefail

if [ $# -ne 2 ]; then
  echo "Usage: $0 <corpus-dir> <data-dir>" >&2
  exit 1
fi
corpus=$(realpath "$1")
data=$2

mkdir -p "$data"
find "$corpus" -name '*.trans.txt' -exec cat {} + | sort >"$data/text"
find "$corpus" -name '*.flac' -o -name '*.opus' | while IFS= read -r audio; do
  name=${audio##*/}
  case $audio in
    *.flac) printf '%s flac -cds %q |\n' "${name%.*}" "$audio" ;;
    *.opus) printf '%s opusdec --quiet --no-dither --rate 16000 --force-wav %q - |\n' "${name%.*}" "$audio" ;;
  esac
done | sort >"$data/wav.scp"
awk '{ chapter = $1; sub(/-[0-9]+$/, "", chapter); print $1, chapter }' "$data/text" >"$data/utt2spk"
utils/utt2spk_to_spk2utt.pl "$data/utt2spk" >"$data/spk2utt"
utils/validate_data_dir.sh --no-feats "$data"
