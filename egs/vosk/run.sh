#!/usr/bin/env bash
# Lays the chain system of egs/kaldi out as Vosk models, adapts them to telephone prompts, and
# compares what the vosk package then recognises with what the Kaldi stages reach.
# Stages 8 to 10 take words out of the graph, and add them back.

stage=0
stop_stage=10

help_message="Usage: KALDI_ROOT=... $0 [--stage <n>] [--stop-stage <n>] <egs/kaldi>
<egs/kaldi> has been run as far as its test sets and language models.
Needs the extra vosk, and OpenGrm's ngramread on the PATH."

# shellcheck disable=SC1091
. ./path.sh
for name in steps utils; do
  [ -e $name ] || ln -s "${KALDI_ROOT:?set it to the folder of a built Kaldi}/egs/wsj/s5/$name" .
done
# shellcheck disable=SC1091
. utils/parse_options.sh
set -euo pipefail
if [ $# -ne 1 ]; then
  echo "$help_message" >&2
  exit 1
fi

ln -sfn "$(kaldi-lmadapt recipes)" lmadapt
mkdir -p exp/text
dir=exp/chain
text=data/in_domain.txt

runs() { [ "$stage" -le "$1" ] && [ "$1" -le "$stop_stage" ]; }

transcribe() { # <name of a directory in models/>
  local/transcribe.py "models/$1" data/test/wav.scp >"exp/text/vosk_$1"
}

two_pass() { # <name> <option>...
  kaldi-lmadapt two-pass --acoustic-model=models/ngram --group-by=set "${@:2}" data/test exp/two_pass
  cp exp/two_pass/first_pass.txt exp/text/vosk_first_pass
  cp exp/two_pass/text "exp/text/vosk_$1"
}

# Kaldi's best paths at Vosk's LM weight, 0.9, in lattices whose acoustic costs are scaled by 10.
best_paths() { # <name> <words.txt>
  lattice-best-path --lm-scale=9 "ark:gunzip -c $dir/decode_$1/lat.*.gz |" ark,t:- |
    utils/int2sym.pl -f 2- "$2" | sed 's/ <unk>//g' >"exp/text/kaldi_$1"
}

kaldi_decode() { # <name> <graph>, with the beams of conf/model.conf
  steps/nnet3/decode.sh --nj 1 --acwt 1.0 --post-decode-acwt 10.0 --beam 11 --max-active 3000 \
    --lattice-beam 6 --skip-scoring true --skip-diagnostics true "$2" data/test "$dir/decode_$1"
  best_paths "$1" "$2/words.txt"
}

kaldi_two_pass() { # <name> <option>...
  lmadapt/decode_two_pass.sh --nj 1 --mode lookahead --first-pass-dir $dir/decode_first_pass \
    --g2p none --search-control false --skip-scoring true "${@:2}" \
    data/lang $dir/static data/test "$dir/decode_$1"
  best_paths "$1" data/lang/words.txt
}

if runs 0; then local/prepare.sh "$1"; fi

if runs 1; then local/make_graphs.sh; fi

if runs 2; then local/lay_out.sh; fi

if runs 3; then # in-domain text, in each layout, with no new words
  for layout in ngram const rescore; do
    kaldi-lmadapt adapt --method=best --g2p=none --text=$text models/$layout models/${layout}_text
    transcribe $layout
    transcribe ${layout}_text
  done
  kaldi-lmadapt adapt --method=marginals --g2p=none --text=$text models/ngram models/ngram_marginals
  transcribe ngram_marginals
fi

if runs 4; then # two passes, with the text and with nothing but the audio
  two_pass two_pass_text --text=$text
  two_pass two_pass
fi

if runs 5; then # no adaptation at all, and keywords
  kaldi-lmadapt adapt --beta=0 --text=$text models/ngram models/ngram_beta0
  transcribe ngram_beta0
  cmp exp/text/vosk_ngram{,_beta0}
  kaldi-lmadapt boost data/keywords models/ngram models/ngram_boost
  transcribe ngram_boost
fi

if runs 6; then # the Kaldi stages, with no new words
  kaldi_decode first_pass $dir/static
  kaldi_two_pass two_pass_text --text $text
  kaldi_two_pass two_pass
  lmadapt/adapt_lang.sh --g2p none data/lang $text data/lang_text
  utils/mkgraph.sh --self-loop-scale 1.0 data/lang_text $dir $dir/static_text
  kaldi_decode text $dir/static_text
fi

if runs 7; then
  for hypotheses in exp/text/{vosk,kaldi}_*; do
    echo "${hypotheses##*/} $(kaldi-lmadapt score data/test/text "$hypotheses" | grep WER)"
  done
  for name in ngram ngram_boost; do
    echo "vosk_$name"
    kaldi-lmadapt score --word-list=data/keywords data/test/text exp/text/vosk_$name
  done
fi

if runs 8; then local/take_out_words.sh "$1"; fi

if runs 9; then # the words go back in, at the default weight
  add_back() { # <name> <model> <option>...
    kaldi-lmadapt boost "${@:3}" data/taken_out "models/$2" "models/$1"
  }
  add_back folder ngram_less
  add_back tree_g2p ngram_less --tree=$dir/tree --lexicon=data/dict_less/lexicon.txt
  add_back spoken ngram_less --pronunciations=data/lexicon.txt --phones=data/lang/phones.txt
  add_back tree_lexicon ngram_less --tree=$dir/tree --lexicon=data/lexicon.txt
  add_back rescore_folder rescore_less
  kaldi-lmadapt compile --like=models/whole models/folder models/kaldi
  for name in ngram_less folder tree_g2p spoken tree_lexicon kaldi rescore_less rescore_folder; do
    local/transcribe.py models/$name data/novels/wav.scp >exp/text/novels_$name
  done
  for name in ngram_less folder rescore_less rescore_folder; do
    local/transcribe.py models/$name data/test/wav.scp >exp/text/prompts_$name
  done
fi

if runs 10; then
  for hypotheses in exp/text/novels_*; do
    echo "${hypotheses##*/}"
    kaldi-lmadapt score --word-list=data/taken_out data/novels/text "$hypotheses"
  done
  for hypotheses in exp/text/prompts_*; do
    echo "${hypotheses##*/} $(kaldi-lmadapt score data/test/text "$hypotheses" | grep WER)"
  done
fi
