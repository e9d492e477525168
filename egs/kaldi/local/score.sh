#!/usr/bin/env bash
# Scores at one language-model weight, so that no system is tuned on the speech that it is tested on.
exec steps/scoring/score_kaldi_wer.sh --min-lmwt 12 --max-lmwt 12 --word-ins-penalty 0.0 \
  --stats false "$@"
