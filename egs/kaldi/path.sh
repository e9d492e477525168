# shellcheck shell=sh
# KALDI_ROOT is a built Kaldi. Jobs of slurm.pl inherit only the PATH, so it may be unset here.
for folder in "${KALDI_ROOT:-}"/tools/openfst/bin "${KALDI_ROOT:-}"/src/*bin; do
  [ -d "$folder" ] || continue
  case :$PATH: in
    *:"$folder":*) ;;
    *) PATH=$PATH:$folder ;;
  esac
done
export PATH="$PWD/utils:$PATH" LC_ALL=C
