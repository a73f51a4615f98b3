# Prints the names that the headers declare outside svip::detail and private sections. It relies on their format:
# namespaces are not indented, and a class's members are indented by two spaces.
FNR == 1 { hidden = 0; members = 0 }
/^namespace (svip::)?detail/ { hidden = 1 }
/^}  \/\/ namespace (svip::)?detail/ { hidden = 0; next }
hidden || /^ *(\/\/|#|template|friend|static_assert|namespace|requires|using std::|typename)/ { next }
/^ (private|protected):/ { members = 0; next }
/^ public:/ { members = 1; next }
/^}/ { members = 0; next }
/^[^ ]/ || (members && /^  [^ }]/) {
  line = $0
  sub(/ *\/\/.*/, "", line)
  gsub(/\[\[[a-z]*\]\]|operator.*/, "", line)
  if (match(line, /^ *(class|struct|enum class|concept|using) [A-Za-z_]+/)) {
    if (line ~ /^(struct|enum).*[{]$/) members = 1
    if (line ~ /^class/) members = 0
    name = substr(line, 1, RLENGTH)
  } else {
    while (gsub(/<[^<>]*>/, "", line)) continue
    if (!match(line, /[A-Za-z_][A-Za-z_0-9]*( =|[({;,])/)) next
    name = substr(line, RSTART, RLENGTH)
    sub(/( =|[({;,])$/, "", name)
  }
  sub(/.* /, "", name)
  print name
}
