#!/usr/bin/env bash
# Two-pass adaptation on speech that its language model does not match, with the embedded decoder.
# docs/results.md describes the inputs. Finished steps are kept, so it can be stopped and run again.
set -euo pipefail

if [ $# -lt 4 ]; then
  echo "Usage: $0 <data-dir> <talks-dir> <work-dir> <dev|test> [<option of tables.py>...]" >&2
  echo " e.g.: $0 corpus talks exp/mismatch test --neural-lm=HuggingFaceTB/SmolLM2-135M" >&2
  exit 1
fi
data=$1 talks=$2 work=$3 half=$4
shift 4
here=$(dirname "$0")

books() { for part in "$data"/text/background-books.*.txt.xz; do xz -dc "$part" && echo; done; }
articles() { xz -dc "$data/text/articles.txt.xz"; }

mkdir -p "$work/lm"
for name in books articles; do
  [ -f "$work/lm/$name.bin" ] || $name | kaldi-lmadapt train --order=3 - "$work/lm/$name.bin"
done
if [ ! -f "$work/lm/collection.index" ]; then
  { books && articles; } | kaldi-lmadapt index - "$work/lm/collection.index"
fi
python3 "$here/prepare.py" "$data" "$talks" "$work/sets" "$half"
python3 "$here/tables.py" "$data" "$work" "$half" "$@"
