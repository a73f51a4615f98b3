# Sourced by the tests of the example programs, whose first arguments are FOLDER_OF_PROGRAMS and SCRATCH_FOLDER.
set -euo pipefail
trap 'echo "failed at line $LINENO: $BASH_COMMAND" >&2' ERR
root=$(cd "$(dirname "$0")/../.." && pwd)
PATH=$1:$PATH
rm -rf "$2"
mkdir -p "$2"
cd "$2"

prints() { "${@:2}" > out 2>&1 && grep -qF -- "$1" out; }
refuses() { ! "${@:2}" > out 2>&1 && grep -qF -- "$1" out; }
