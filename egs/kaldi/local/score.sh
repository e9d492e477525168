#!/usr/bin/env bash
# Scores at one LM weight, so that no system is tuned on the speech that it is tested on.
exec steps/scoring/score_kaldi_wer.sh --min-lmwt 10 --max-lmwt 10 --word-ins-penalty 0.0 \
  --stats false "$@"
