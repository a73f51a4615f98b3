# Fails unless the second file has the lines of the first, but for spacing and the rounding of numbers.
function shape(line) { gsub(number, "#", line); gsub(/[ \t]/, "", line); return line }
function differ(a, b,  x, y) {
  if (shape(a) != shape(b)) return 1
  while (match(a, number)) {
    x = substr(a, RSTART, RLENGTH) + 0; a = substr(a, RSTART + RLENGTH)
    match(b, number)
    y = substr(b, RSTART, RLENGTH) + 0; b = substr(b, RSTART + RLENGTH)
    if ((x - y) ^ 2 > tolerance ^ 2 * x * x) return 1
  }
  return 0
}
BEGIN { number = "-?[0-9]+([.][0-9]+)?(e[-+][0-9]+)?"; tolerance = 2e-4 }
FILENAME == ARGV[1] { shown[++lines] = $0; next }
differ(shown[++seen], $0) { print "shown:   " shown[seen] "\nprinted: " $0; failed = 1 }
END {
  if (seen != lines || lines == 0) { print lines + 0 " lines are shown, and " seen + 0 " printed"; failed = 1 }
  exit failed
}
