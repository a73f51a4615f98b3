# Puts each C++ block of the pages in a namespace of its own, and writes a main that runs the one whose page
# and line it is given, or else all.
/^```cpp/ {
  inside = 1
  places[++count] = FILENAME ":" FNR
  body = body "namespace block" count " {\n#line " FNR + 1 " \"" FILENAME "\"\n"
  next
}
inside && /^```/ { inside = 0; body = body "}\n"; next }
inside && /^#include/ { print; body = body "\n"; next }
inside { sub(/^int main\(/, "void main("); body = body $0 "\n" }
END {
  printf "%sint main(int argc, char** argv) {\n  int ran = 0;\n", body
  for (i = 1; i <= count; ++i)
    print "  if (argc < 2 || std::string(\"" places[i] "\").ends_with(argv[1])) ++ran, block" i "::main();"
  print "  return ran > 0 ? 0 : 1;\n}"
}
