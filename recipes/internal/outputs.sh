# shellcheck shell=bash
# A stage replaces only what it made. An output directory lists those files in .made_by_stage.

made_list=.made_by_stage

require_other_directory() {
  [ ! "$1" -ef "$2" ] || die "$2 is both input and output; give a new directory for the output"
}

has_entries() {
  [ -d "$1" ] && [ -n "$(ls -A "$1")" ]
}

# Prints the files below a directory, relative to it. files_in <dir> [find-test]...
files_in() {
  (cd "$1" && find . ! -type d "${@:2}" | cut -c3-)
}

# Prints the files that a stage made in a directory.
made_in() {
  if [ -f "$1/$made_list" ]; then cat "$1/$made_list"; fi
}

# require_inputs_outside <dir> <input>... refuses an input that a run into <dir> would remove.
require_inputs_outside() {
  local input root inside
  root=$(readlink -m "$1")
  for input in "${@:2}"; do
    [ -e "$input" ] || continue
    require_other_directory "$input" "$1"
    inside=$(readlink -m -- "$input")
    [[ $inside == "$root"/* ]] || continue
    inside=${inside#"$root"/}
    if [[ $inside/ == work/* && -f $root/work/.scratch ]] ||
      made_in "$1" | file=$inside awk 'index($0 "/", ENVIRON["file"] "/") == 1 { n++ } END { exit !n }'; then
      die "$input is an input, and this run would replace it; copy it to another name first"
    fi
  done
}

# require_ours <dir> reads names, and refuses one that is taken by a file that no stage made.
require_ours() {
  local name
  while read -r name; do
    [[ ! -e $1/$name && ! -L $1/$name ]] ||
      die "$1/$name was not made by this script; move it, or give another output directory"
  done < <(grep -vxFf <(made_in "$1"))
}

# Removes what a stage made in a directory, and the folders that this empties.
remove_made() {
  [ -f "$1/$made_list" ] || return 0
  (
    cd "$1" || exit
    xargs -rd '\n' rm -f -- <$made_list
    sed -n 's|/[^/]*$||p' $made_list | sort -ru |
      { xargs -rd '\n' rmdir -p --ignore-fail-on-non-empty -- 2>/dev/null || true; }
    : >$made_list
  )
}

# publish <from> <to> moves files into an output directory. They are listed before they appear.
publish() {
  local name
  require_ours "$2" < <(files_in "$1")
  mkdir -p "$2"
  files_in "$1" >>"$2/$made_list"
  merge_into "$1" "$2"
}

merge_into() {
  local name
  while read -r name; do
    if [[ -d $1/$name && -d $2/$name ]]; then
      merge_into "$1/$name" "$2/$name"
    else
      mv -fT "$1/$name" "$2/$name"
    fi
  done < <(ls -A "$1")
  rmdir "$1"
}

# Makes an empty directory for temporary files, in place of one that a stage left.
fresh_scratch() {
  if has_entries "$1" && [ ! -f "$1/.scratch" ]; then
    die "$1 is needed for temporary files and has others in it; move it or remove it"
  fi
  rm -rf "$1"
  mkdir -p "$1"
  touch "$1/.scratch"
}

# Removes a decode directory's lattices and scores, so that none outlives a failure of this run.
clear_results() {
  remove_made "$1"
  rm -f "$1"/{lat.[0-9]*.gz,[wc]er_[0-9]*,num_jobs,exact_scores,lattice_info}
  rm -rf "$1/scoring_kaldi"
}

# Lists the files of a decode directory from a version that kept no list.
adopt_decode_directory() {
  [[ -f $1/num_jobs && ! -f $1/$made_list ]] || return 0
  local made='archives\.[0-9]+/(ali|words|text|(old_lm|lm|ac)_cost)'
  if [ -f "$1/summary.json" ]; then
    made='summary\.json|report\.html|text|control\.txt|first_pass\.txt|trans\.[0-9]+'
    made+='|models/[^/]+/(G\.fst|unigram\.arpa|(lm|graph)\.arpa\.gz)'
  fi
  local names
  names=$(files_in "$1" | grep -xE "$made") || return 0
  echo "$names" >"$1/$made_list"
}
