# Puts each C++ block of the pages in a namespace of its own, and writes a main that runs theirs.
/^```cpp/ { inside = 1; body = body "namespace block" ++count " {\n#line " FNR + 1 " \"" FILENAME "\"\n"; next }
inside && /^```/ { inside = 0; body = body "}\n"; next }
inside && /^#include/ { print; body = body "\n"; next }
inside { sub(/^int main\(/, "void main("); body = body $0 "\n" }
END {
  printf "%sint main() {\n", body
  for (i = 1; i <= count; ++i) print "  block" i "::main();"
  print "  return " count " > 0 ? 0 : 1;\n}"
}
