#!/usr/bin/env bash
# Makes a lang directory whose model is adapted to a text, a list of phrases or a decode directory.

here=$(dirname "$(readlink -f "$0")")
# shellcheck source=recipes/internal/common.sh
. "$here/internal/common.sh"
# shellcheck source=recipes/internal/lexicon.sh
. "$here/internal/lexicon.sh"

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
sil_prob=0.5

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

echo "$0 $*"
start_stage "$@"
[ ${#arguments[@]} -eq 3 ] || die "$help_message"
old_lang=${arguments[0]}
source=${arguments[1]}
new_lang=${arguments[2]%/}

require_files "$old_lang"/{words.txt,L_disambig.fst} ${lm:+"$lm"} \
  ${pronunciations:+"$pronunciations"} ${lexiconp:+"$lexiconp"}
[ -e "$source" ] || die "no such file $source"
require_own_words "$old_lang"
require_other_directory "$old_lang" "$new_lang"
if has_entries "$new_lang" && [ ! -f "$new_lang/$made_list" ]; then
  [ -f "$new_lang/missing_words.txt" ] ||
    die "$new_lang exists and was not made by this script; remove it or give another name"
  # It is from a version that kept no list of its files.
  files_in "$new_lang" | grep -xFf <(files_in "$old_lang"; printf '%s\n' G.fst missing_words.txt) \
    >"$new_lang/$made_list"
  files_in "$new_lang" -path './log/*.log' >>"$new_lang/$made_list"
fi
# shellcheck disable=SC2086
require_inputs_outside "$new_lang" "$old_lang" "$source" "$lm" "$pronunciations" "$lexiconp" \
  ${adapt_opts//=/ }
grammars=()
for name in G.fst G.carpa; do
  if [ -f "$old_lang/$name" ]; then grammars+=("$name"); fi
done
if [ ${#grammars[@]} -eq 0 ]; then
  [ -n "$lm" ] || die "$old_lang has neither G.fst nor G.carpa; give the model with --lm"
  grammars=(G.fst)
fi

# Nothing reaches <new-lang> until all is made. tmp/ is left out: it is mkgraph.sh's cache.
work=$new_lang.unfinished
dir=$work/lang
fresh_scratch "$work"
mkdir -p "$dir/log"
find -H "$old_lang" -mindepth 1 -maxdepth 1 ! -name tmp ! -name log ! -name 'G.*' \
  ! -name "$made_list" -exec cp -RL {} "$dir" \;

if [[ -f $source/num_jobs || -f $source/lat.1.gz ]]; then
  ! $boost || die "--boost needs a list of phrases, and $source is a decode directory"
  nj=$(count_archives "$source")
  require_words_of "$source" "$old_lang/words.txt"
  find_scale "$source" "$acwt" "$post_decode_acwt"
  run_logged JOB=1:"$nj" "$dir/log/marginals.JOB.log" \
    kaldi-lmadapt marginals --num-threads=1 --words="$old_lang/words.txt" --acoustic-scale="$scale" \
    "ark:$source/lat.JOB.gz" "$work/counts.JOB"
  cat "$work"/counts.* >"$work/counts"
  adapt=(adapt --counts="$work/counts")
else
  [ -z "$acwt$post_decode_acwt" ] || warn "the acoustic weights have no effect on a text"
  adapt=(adapt --text="$source" --method=best)
  if $boost; then adapt=(boost "$source"); fi
fi

compile_all() {
  local name
  for name in "${grammars[@]}"; do
    $cmd "$dir/log/compile_$name.log" \
      kaldi-lmadapt compile --words="$dir/words.txt" --write-missing="$work/$name.missing" \
      "$work/$name.bin" "$work/$name"
  done
  awk '!seen[$1]++' "$work"/*.missing | sort -s -k2,2gr >"$dir/missing_words.txt"
}

for name in "${grammars[@]}"; do
  # shellcheck disable=SC2086
  run_logged "$dir/log/adapt_$name.log" \
    kaldi-lmadapt convert --words="$old_lang/words.txt" "${lm:-$old_lang/$name}" "$work/old.bin" '&&' \
    kaldi-lmadapt "${adapt[@]}" $adapt_opts "$work/old.bin" "$work/$name.bin"
done
compile_all
extend_lexicon "$old_lang" "$dir/missing_words.txt" "$dir" "$work" "$dir/log"
[ "$added" -eq 0 ] || compile_all
# They come last, or extend_lang.sh would spend minutes validating them.
for name in "${grammars[@]}"; do mv "$work/$name" "$dir"; done

require_ours "$new_lang" < <(files_in "$dir")
remove_made "$new_lang"
publish "$dir" "$new_lang"
rm -rf "$work"
if [ -s "$new_lang/missing_words.txt" ]; then
  echo "$0: $(wc -l <"$new_lang/missing_words.txt") words have no pronunciation and were left out;" \
    "see $new_lang/missing_words.txt and --pronunciations"
fi
echo "$0: made $new_lang"
