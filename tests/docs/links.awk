# Fails unless each link of the pages leads to a file, and each anchor to a heading. Paths start at the root.
function plain(path) {
  while (sub(/[^\/.]+\/[.][.]\//, "", path)) {}
  return path
}
FNR == 1 { folder = FILENAME; sub(/[^\/]*$/, "", folder) }
/^```/ { code = !code }
code { next }
/^#+ / {
  slug = tolower($0); sub(/^#+ /, "", slug); gsub(/[^a-z0-9_ -]/, "", slug); gsub(/ /, "-", slug)
  headings[FILENAME "#" slug]
}
{
  line = $0; gsub(/`[^`]*`/, "", line)
  for (; match(line, /\]\([^)]*\)/); line = substr(line, RSTART + RLENGTH)) {
    target = substr(line, RSTART + 2, RLENGTH - 3)
    if (target !~ /^https?:/) links[target ~ /^#/ ? FILENAME target : plain(folder target)] = FILENAME ":" FNR
  }
}
END {
  for (link in links) {
    if (link ~ /#/ ? link in headings : system("test -e '" link "'") == 0) continue
    print links[link] ": nothing is at " link; failed = 1
  }
  exit failed
}
