#!/usr/bin/env bash
# Makes a lang directory whose model is adapted to a text, a list of phrases or a decode directory.

here=$(dirname "$(readlink -f "$0")")
. "$here/internal/common.sh"

cmd=run.pl
lm=
boost=false
adapt_opts=
acwt=
post_decode_acwt=
pronunciations=
g2p=auto
g2p_model=
lexiconp=
sil_prob=0.5 # accepted and not needed, since L.fst has it

help_message="Usage: $0 [options] <old-lang> <text|decode-dir> <new-lang>
e.g.: $0 data/lang_test in_domain.txt data/lang_adapted
  --cmd <command>           how to run jobs (default: $cmd)
  --lm <model>              adapt this, not the G.fst and G.carpa of <old-lang>
  --boost <true|false>      the text is a list of words and phrases to boost
  --adapt-opts <options>    options of kaldi-lmadapt adapt or boost, such as --weight=20
  --acwt <scale>, --post-decode-acwt <factor>
                            those of a decode directory (default: as its logs say)
$lexicon_help
In <new-lang>, guessed_lexicon.txt has the guessed pronunciations, and missing_words.txt the words
that have none, commonest first."

start_stage "lang source new_lang" '^$' "$@"
work=${new_lang%/}.unfinished logs=${new_lang%/}.unfinished/log
step adapt_lang.prepare work

if [ "$nj" -gt 0 ]; then
  run_logged JOB=1:"$nj" "$logs/marginals.JOB.log" \
    kaldi-lmadapt marginals --num-threads=1 --words="$lang/words.txt" --acoustic-scale="$scale" \
    "ark:$source/lat.JOB.gz" "$work/counts.JOB"
  cat "$work"/counts.* >"$work/counts"
fi

for name in "${grammars[@]}"; do
  run_logged "$logs/adapt_$name.log" \
    kaldi-lmadapt convert --words="$lang/words.txt" "${lm:-$lang/$name}" "$work/old.bin" '&&' \
    kaldi-lmadapt "${adapt[@]}" "$work/old.bin" "$work/$name.bin"
done
finish_lang
